"""Scoring one label volume, without a workflow or an output folder."""

import numpy as np
import pandas as pd

from liftseg_med.errors import ScanError, UsageError
from liftseg_med.evaluation.summary import metrics_table
from liftseg_med.io.channels import channels_sharing_grid
from liftseg_med.io.images import open_image
from liftseg_med.io.patients import Source
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.score import score
from liftseg_med.stages.truth import check_truth_values


def score_files(
    labels: Source, truth: Source, mask: Source | None, settings: Settings
) -> pd.DataFrame:
    """The metrics table of one label volume.

    Args:
        labels: Labelled as the preset's classes.
        truth: On the same grid.
        mask: The brain mask on that grid, for `score_within: brain`.
        settings: Which regions to score, and how to read the truth.
    """
    if settings.score_within == "brain" and not mask:
        raise UsageError("score_within: brain needs the brain mask. Give it with --mask.")
    labels_image = open_image(labels)

    def read_on_same_grid(role: str, source: Source) -> np.ndarray:
        image = open_image(source)
        channels_sharing_grid(role, image, {str(labels): labels_image.grid})
        return image.read_labels().data

    true_labels = read_on_same_grid("truth", truth)
    brain = read_on_same_grid("mask", mask) > 0 if mask else None
    found = labels_image.read_labels().data
    if found.max() > len(settings.classes):
        raise ScanError(
            f"{labels} holds the label {found.max()}, but the preset has only "
            f"{len(settings.classes)} classes. Give the labels first and the truth second."
        )
    check_truth_values(true_labels, truth, settings)
    rows = score(found, true_labels, labels_image.grid, settings, brain, _patient_of(labels))
    return metrics_table(rows)


def _patient_of(labels: Source) -> str:
    """The patient's id if the labels lie in an output folder, and else any file's name."""
    if labels.image is not None and not labels.image.get_filename():
        return ""
    try:
        return PatientFolder(labels.path.parent).read_provenance().patient
    except (OSError, ValueError):
        return labels.path.name.split(".nii")[0]
