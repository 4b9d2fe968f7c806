"""How good a fitted model is, from the cross-validated results in its folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean, median

from liftseg_med.evaluation.summary import estimate_mean
from liftseg_med.output.fit_folder import FitFolder
from liftseg_med.output.manifest import REVIEWED_RESULTS, read_manifest
from liftseg_med.pipeline import OUR_METHOD, RECIPE_METHOD
from liftseg_med.records.fit_records import Folds
from liftseg_med.records.rows import Estimate, Row
from liftseg_med.records.stage_records import ScoreRecord
from liftseg_med.report.fit_verdict import FitSummary, RegionScores
from liftseg_med.review.outcomes import Outcome
from liftseg_med.settings.regions import Region, regions_of
from liftseg_med.settings.schema import Settings

GOOD_DICE = 0.6  # a model with this median knows the lesion well enough to doubt an outline
LEAST_PRECISION = 0.35
LEAST_FALSE_ML = 3


def summarize_fit(
    outdir: Path, settings: Settings, outcomes: Sequence[Outcome]
) -> FitSummary | None:
    """None unless the folder holds a fit in which every patient was scored."""
    fit_folder = FitFolder(outdir)
    if not settings.fit or any(outcome.failed for outcome in outcomes):
        return None
    folds = fit_folder.find_folds()
    if folds is None:  # the user has cleared away the fit's working files
        return None
    records = [outcome.folder.read_record("score", ScoreRecord) for outcome in outcomes]
    rows = [row for record in records for row in record.rows if row.is_scored]
    lesions = [region for region in regions_of(settings) if region.is_lesion]
    largest_first = sorted(lesions, key=lambda region: -len(region.labels))
    scores = [_region_scores(region.name, rows, folds) for region in largest_first]

    gains = [fit_folder.read_trees_record(fold).gains for fold in range(folds.count)]
    is_reviewed = read_manifest(outdir).kind == REVIEWED_RESULTS
    return FitSummary(
        patients=len(outcomes),
        persons=len(folds.subjects),
        folds=min(folds.count, len(folds.subjects)),
        regions=scores,
        gain=estimate_mean([gain for of_fold in gains for gain in of_fold.values()]),
        choice=fit_folder.read_choice(),
        warnings=folds.warnings + _unlike_the_others(largest_first[0].name, rows, folds),
        estimate_error=_estimate_error(outcomes, largest_first[0], len(settings.classes)),
        model_labelled=len(outcomes) if is_reviewed else len(folds.model_labelled),
    )


def _estimate_error(outcomes: Sequence[Outcome], largest: Region, classes: int) -> float | None:
    """How far the expected Dice is from the true one in the mean, if the whole lesion is scored."""
    errors = [
        abs(outcome.expected_dice - row.dice)
        for outcome in outcomes
        for row in outcome.rows
        if (row.method, row.region) == (OUR_METHOD, largest.name)
        if outcome.expected_dice is not None and row.dice is not None
        if row.truth_volume_ml or row.volume_ml
    ]
    return fmean(errors) if errors and len(largest.labels) == classes else None


def _region_scores(region: str, rows: Sequence[Row], folds: Folds) -> RegionScores:
    """An empty truth has the Dice 1 or 0, which says nothing of outlines, and so is kept apart."""
    scored = [row for row in rows if row.region == region]

    def values(method: str, metric: str) -> dict[str, float]:
        own = [row for row in scored if row.method == method and row.truth_volume_ml]
        return {row.patient: value for row in own if (value := getattr(row, metric)) is not None}

    ours, recipes = values(OUR_METHOD, "dice"), values(RECIPE_METHOD, "dice")
    gains = {id_: ours[id_] - dice for id_, dice in recipes.items() if id_ in ours}
    without = [row for row in scored if row.method == OUR_METHOD and not row.truth_volume_ml]
    return RegionScores(
        name=region,
        patients=len(ours),
        dice=estimate_by_person(ours, folds),
        lowest_dice=min(ours.values(), default=None),
        lesion_dice=estimate_by_person(values(OUR_METHOD, "lesion_dice"), folds),
        recipe_dice=estimate_by_person(recipes, folds),
        recipe_lesion_dice=estimate_by_person(values(RECIPE_METHOD, "lesion_dice"), folds),
        over_recipe=estimate_by_person(gains, folds, least=-1),
        false_ml=[row.volume_ml or 0 for row in without],
    )


def estimate_by_person(
    values: Mapping[str, float], folds: Folds, least: float = 0
) -> Estimate | None:
    """The mean of values up to 1, by id. A second visit does not narrow its interval."""
    if not values:
        return None
    mean = fmean(values.values())
    of_persons = [[values[id_] for id_ in subject if id_ in values] for subject in folds.subjects]
    spread = estimate_mean([fmean(own) for own in of_persons if own])
    if spread is None:
        return Estimate(mean, least, 1)
    reach = spread.high - spread.mean
    return Estimate(mean, max(mean - reach, least), min(mean + reach, 1))


def _unlike_the_others(region: str, rows: Sequence[Row], folds: Folds) -> list[str]:
    """A warning of each truth that leaves out most of what the others' truths teach."""
    ours = [row for row in rows if (row.method, row.region) == (OUR_METHOD, region)]
    warnings = []
    for row in ours:
        others = [one.dice or 0 for one in ours if one.truth_volume_ml and one is not row]
        found_ml, true_ml = row.volume_ml or 0, row.truth_volume_ml or 0
        is_part = 0 < true_ml < LEAST_PRECISION * found_ml and (row.recall or 0) > 0.5
        is_telling = found_ml - true_ml > LEAST_FALSE_ML and median(others or [0]) > GOOD_DICE
        if is_part and is_telling and row.patient not in folds.doubted:
            warnings.append(
                f"patient {row.patient}: the truth may be incomplete: it has {true_ml:.1f} ml, "
                f"where a model of the others finds {found_ml:.1f}. Look at their report"
            )
    return warnings
