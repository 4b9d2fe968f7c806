"""How each patient fared, judged by what their folder holds."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from liftseg_med.output.fit_folder import FitFolder
from liftseg_med.output.manifest import Manifest
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.pipeline import CORRECTED_METHOD, stages_of
from liftseg_med.records.rows import Lesion, Row
from liftseg_med.records.stage_records import ScoreRecord
from liftseg_med.review.state import ReviewState, read_review_state
from liftseg_med.settings.schema import Settings

NOT_REACHED = "The run ended before it had renewed this patient's results. Run again."
NOT_SCORED = "Their labels, volumes and report were made, without scores"
NO_MODEL = "No model was fitted, so there are no labels."


@dataclass(frozen=True)
class Outcome:
    """A patient's line in status.tsv, and their lines in metrics.tsv."""

    id: str
    folder: PatientFolder
    failure: str | None = None  # its cause and remedy
    warnings: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    is_training_patient: bool = False  # of the model that made the labels
    unscored: str | None = None  # why their truth could not be used
    lesions: list[Lesion] | None = None  # in the final labels; None in formats 1 and 2
    expected_dice: float | None = None  # of the automatic labels' whole lesion
    review: ReviewState = field(default_factory=ReviewState)

    @property
    def failed(self) -> bool:
        """Whether they have no results."""
        return self.failure is not None

    @property
    def status(self) -> str:
        return "failed" if self.failed or self.unscored else "ok"

    @property
    def message(self) -> str:
        unscored = [f"{self.unscored} {NOT_SCORED}"] if self.unscored else []
        return self.failure or "; ".join(unscored + self.warnings)


def read_outcomes(
    outdir: Path, manifest: Manifest, outdated: Collection[str] = ()
) -> list[Outcome]:
    """The outcome of each patient of a run. The `outdated` ones count as failed."""
    outcomes = []
    for patient_id in manifest.patients:
        outcome = read_outcome(outdir, manifest, patient_id)
        if patient_id in outdated and not outcome.failed:
            outcome = _failed(patient_id, outcome.folder, NOT_REACHED)
        outcomes.append(outcome)
    return outcomes


def first_unfinished_stage(folder: PatientFolder, settings: Settings) -> str | None:
    unfinished = (stage for stage in stages_of(settings) if not folder.is_finished(stage))
    return next(unfinished, None)


def read_outcome(outdir: Path, manifest: Manifest, patient_id: str) -> Outcome:
    """A patient is ok once they are scored, with or without their page."""
    folder = PatientFolder.of(outdir, patient_id)
    settings = manifest.settings.for_patient(patient_id)
    stage = first_unfinished_stage(folder, settings)
    if stage and stage != "report":
        return _failed(patient_id, folder, _cause_of_failure(folder, stage, settings))

    provenance = folder.read_provenance()
    warnings = list(provenance.warnings)
    differing = [name for name, value in settings if getattr(provenance.settings, name) != value]
    if settings.fit:  # which completes these two
        differing = [name for name in differing if name not in ("fit", "solver")]
    if differing:  # as after Snakemake's --touch, or with --rerun-triggers mtime
        warnings.append(
            f"made with another setting of {' and '.join(differing)} than the run's: see "
            "provenance.json"
        )
    scored = folder.read_record("score", ScoreRecord)
    review = read_review_state(folder)
    corrected = review.correction if review.method == CORRECTED_METHOD else None
    return Outcome(
        patient_id,
        folder,
        warnings=warnings + review.warnings,
        rows=scored.rows + (corrected.rows if corrected else []),
        is_training_patient=bool(provenance.model and provenance.model.fitted_on_this_patient),
        unscored=scored.unscored,
        lesions=corrected.lesions if corrected else scored.lesions,
        expected_dice=provenance.expected_dice,
        review=review,
    )


def _failed(patient_id: str, folder: PatientFolder, cause: str) -> Outcome:
    review = read_review_state(folder, is_finished=False)
    return Outcome(patient_id, folder, failure=cause, review=review)


def _cause_of_failure(folder: PatientFolder, stage: str, settings: Settings) -> str:
    failure = folder.find_failure()
    if failure:
        return failure.message
    fit_folder = FitFolder(folder.outdir)
    if settings.fit and folder.is_finished("examples") and not fit_folder.model.exists():
        of_fit = fit_folder.find_failure()
        return f"{NO_MODEL} {of_fit.message}" if of_fit else NO_MODEL
    return (
        f"{stage} did not finish: its job was stopped, or ran out of memory, time or disk. "
        f"See logs/{stage}.log, and run again."
    )
