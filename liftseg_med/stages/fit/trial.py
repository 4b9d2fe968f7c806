"""In a fit: predict a patient by trees that have not seen them, and score each possible setting."""

from itertools import product

import numpy as np

from liftseg_med.evaluation.lesionwise import TrueLesions, parts_of
from liftseg_med.learner.candidates import LEAST_WEIGHTS, candidate_weights, feature_maps
from liftseg_med.learner.cascade import predict
from liftseg_med.learner.confidence import confidence
from liftseg_med.lifting.features import Features
from liftseg_med.lifting.fitted import image_of
from liftseg_med.masks.truth import TrainingLabels, truth_to_learn
from liftseg_med.morphology import dice
from liftseg_med.output import arrays
from liftseg_med.output.fit_folder import FitFolder
from liftseg_med.output.model_file import read_cascade
from liftseg_med.output.placements import read_placements
from liftseg_med.records.fit_records import SolverChoice, TrialRecord
from liftseg_med.settings.regions import nested_lesions
from liftseg_med.settings.schema import FitSettings
from liftseg_med.stages.patient.job import Job
from liftseg_med.stages.patient.lift import read_scan, restack, stack_maps
from liftseg_med.stages.patient.solve import solve
from liftseg_med.volume import Grid, bounding_box, uncrop


def run(job: Job) -> TrialRecord:
    """Write the probabilities. They are made before the truth is read."""
    folder = job.folder
    settings = FitSettings.model_validate(job.request.settings)
    fit_folder = FitFolder(folder.outdir)
    cascade = read_cascade(fit_folder.trees(fit_folder.read_folds().fold_of(job.patient.id)))

    scan, box = read_scan(folder, settings)
    image = image_of(scan, settings.channels, settings.require_fit().recipe, settings.outline_lam)
    predicted = predict(cascade, image)
    own_confidence = confidence(predicted, image.priors)
    by_class = dict(zip(settings.classes, predicted, strict=True))
    probabilities = stack_maps(by_class, scan.brain, box, settings)
    del scan, image, predicted, by_class
    arrays.write_features(folder.probabilities, probabilities)

    grid = arrays.read_grid(folder)
    record = try_settings(
        probabilities,
        truth_to_learn(job.patient.files["truth"], read_placements(folder), settings),
        grid,
        settings,
    )
    return record.model_copy(update={"confidence": own_confidence})


def try_settings(
    probabilities: Features, training: TrainingLabels, grid: Grid, settings: FitSettings
) -> TrialRecord:
    """Score each setting of the solver, with each threshold for each region's candidates.

    A solve for each threshold would take too long. So the solver sees the candidates that pass the
    lowest, and each higher threshold then takes some out of its labels.
    """
    fit, regions = settings.require_fit(), nested_lesions(settings)
    solvers = [SolverChoice(lam, mode) for mode, lam in product(fit.modes, fit.lams)]
    lowest = dict.fromkeys(regions, LEAST_WEIGHTS[0])
    maps = feature_maps(probabilities.maps, grid.spacing, lowest)
    features = restack(probabilities, maps, settings)

    truth = training.labels
    of_interest = truth > 0
    of_interest[features.box] = True
    box = bounding_box(of_interest)
    labels = []
    for choice in solvers:
        solver = settings.solver.model_copy(update=vars(choice))
        solved = solve(features, grid, settings.model_copy(update={"solver": solver}))
        labels.append(solved.labels[box] * ~training.is_ignored[box])

    scores = np.zeros((2, len(solvers), len(regions), len(LEAST_WEIGHTS)))
    by_region = candidate_weights(probabilities.maps, regions, grid.spacing)
    for r, region in enumerate(regions):
        lesions = TrueLesions.of(np.isin(truth[box], region), grid.spacing, training.rule)
        weights = uncrop(by_region[region], probabilities.box, grid.shape)[box]
        for s, own_labels in enumerate(labels):
            found = np.isin(own_labels, region)
            scores[:, s, r] = np.transpose(_scores_by_threshold(found, weights, lesions))
    return TrialRecord(
        solvers=solvers,
        regions=[list(region) for region in regions],
        least_weights=list(LEAST_WEIGHTS),
        dice=scores[0].round(5).tolist(),
        lesion_dice=scores[1].round(5).tolist(),
    )


def _scores_by_threshold(
    found: np.ndarray, weights: np.ndarray, lesions: TrueLesions
) -> list[tuple[float, float]]:
    """The Dice and the lesion-wise Dice for each of LEAST_WEIGHTS."""
    parts, _ = parts_of(found)
    part_of, weight_of = parts[found], weights[found]
    scores = []
    by_size = {}  # most thresholds take out nothing more than the one before
    for least in LEAST_WEIGHTS:
        # Parts go whole, since the solver would not leave the crumbs of one.
        stays = 2 * np.bincount(part_of, weight_of >= least) > np.bincount(part_of)
        kept = found.copy()
        kept[found] = stays[part_of]
        size = np.count_nonzero(kept)
        if size not in by_size:
            by_size[size] = dice(kept, lesions.truth), lesions.match(kept).dice
        scores.append(by_size[size])
    return scores
