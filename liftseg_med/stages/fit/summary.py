"""How good a fitted model is, from the cross-validated results in its folder."""

from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from liftseg_med.evaluation.summary import estimate_mean
from liftseg_med.output.fit_folder import FitFolder
from liftseg_med.output.manifest import REVIEWED_RESULTS, read_manifest
from liftseg_med.pipeline import OUR_METHOD, RECIPE_METHOD
from liftseg_med.records.stage_records import ScoreRecord
from liftseg_med.report.fit_verdict import FitSummary, RegionScores
from liftseg_med.review.outcomes import Outcome
from liftseg_med.settings.regions import Region, regions_of
from liftseg_med.settings.schema import Settings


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
    lesions = [region for region in regions_of(settings) if region.is_lesion]
    largest_first = sorted(lesions, key=lambda region: -len(region.labels))
    scores = [_region_scores(region.name, records) for region in largest_first]

    gains = [fit_folder.read_trees_record(fold).gains for fold in range(folds.count)]
    return FitSummary(
        patients=len(outcomes),
        folds=min(folds.count, len(folds.subjects)),
        regions=scores,
        gain=estimate_mean([gain for of_fold in gains for gain in of_fold.values()]),
        choice=fit_folder.read_choice(),
        warnings=folds.warnings,
        estimate_error=_estimate_error(outcomes, largest_first[0], len(settings.classes)),
        is_model_labelled=read_manifest(outdir).kind == REVIEWED_RESULTS,
    )


def _estimate_error(outcomes: Sequence[Outcome], largest: Region, classes: int) -> float | None:
    """How far the expected Dice is from the true one in the mean, if the whole lesion is scored."""
    errors = [
        abs(outcome.expected_dice - row.dice)
        for outcome in outcomes
        for row in outcome.rows
        if (row.method, row.region) == (OUR_METHOD, largest.name)
        if outcome.expected_dice is not None and row.dice is not None
    ]
    return fmean(errors) if errors and len(largest.labels) == classes else None


def _region_scores(region: str, records: Sequence[ScoreRecord]) -> RegionScores:
    rows = [row for record in records for row in record.rows if row.region == region]

    def dice(method: str) -> list[float]:
        return [row.dice for row in rows if row.method == method and row.dice is not None]

    def lesion_dice(method: str) -> list[float]:
        own = [row.lesion_dice for row in rows if row.method == method]
        return [value for value in own if value is not None]

    ours, recipes = dice(OUR_METHOD), dice(RECIPE_METHOD)
    return RegionScores(
        name=region,
        dice=estimate_mean(ours, within=(0, 1)),
        lowest_dice=min(ours),
        lesion_dice=estimate_mean(lesion_dice(OUR_METHOD), within=(0, 1)),
        recipe_dice=estimate_mean(recipes, within=(0, 1)),
        recipe_lesion_dice=estimate_mean(lesion_dice(RECIPE_METHOD), within=(0, 1)),
        over_recipe=estimate_mean([a - b for a, b in zip(ours, recipes, strict=False)]),
    )
