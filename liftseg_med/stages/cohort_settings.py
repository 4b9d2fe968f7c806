"""Completing the settings by what a cohort tells."""

from dataclasses import replace
from pathlib import Path

from liftseg_med.errors import UsageError, suggestion
from liftseg_med.io.patients import Cohort
from liftseg_med.settings.label_schemes import BACKGROUND, SCHEMES
from liftseg_med.settings.schema import Settings


def settings_for_cohort(settings: Settings, cohort: Cohort, path: Path) -> Settings:
    """The settings with the label scheme that the cohort's layout implies, if it implies one.

    Raises:
        UsageError: If they name a patient whom the cohort at `path` lacks.
    """
    known = {patient.id for patient in cohort.patients}
    for patient_id in settings.patients:
        if patient_id not in known:
            hint = suggestion(patient_id, sorted(known))
            raise UsageError(f"Settings, patients: {path} has no patient '{patient_id}'. {hint}")
    if cohort.truth_labels and (settings.default_truth_labels or settings.fit):
        names = {BACKGROUND, *settings.scored_regions()}
        if set(SCHEMES[cohort.truth_labels].values()) <= names:
            return settings.model_copy(update={"default_truth_labels": cohort.truth_labels})
    return settings


def cohort_to_fit(cohort: Cohort, settings: Settings, path: Path) -> Cohort:
    """The patients who have a truth.

    Raises:
        UsageError: If they are fewer than two, or their truth does not tell the classes apart.
    """
    for value, name in settings.truth_classes().items():
        if name in settings.regions:
            raise UsageError(
                f"The truth's value {value} stands for the region {name}, and a fit needs classes. "
                "Set truth_labels to a mapping from each value to a class."
            )
    outlined = [one for one in cohort.patients if "truth" in one.files or one.problems]
    if len(outlined) < 2:
        raise UsageError(
            f"A fit needs at least two patients with a truth, and {path} has {len(outlined)}. "
            "Outline more, and name their masks in the sheet's column `truth`."
        )
    return replace(cohort, patients=outlined)
