"""Completing the settings by what a cohort tells."""

from pathlib import Path

from liftseg_med.errors import UsageError, suggestion
from liftseg_med.io.patients import Cohort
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
    if cohort.truth_labels and settings.default_truth_labels:
        return settings.model_copy(update={"default_truth_labels": cohort.truth_labels})
    return settings
