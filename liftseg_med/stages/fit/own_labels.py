"""Whether a truth is labels of our own, which a model repeats easily."""

from pathlib import Path

import numpy as np

from liftseg_med.export.destination import CHECKSUMS
from liftseg_med.morphology import dice
from liftseg_med.output.manifest import MANIFEST
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.review.folder import REVIEW

LIKE_THE_RECIPE = 0.99  # in Dice, which no rater reaches


def lies_among_our_labels(truth: Path) -> bool:
    """In a patient's folder of a run, in its review, or in an export."""
    truth = truth.resolve()
    if truth.name.startswith("labels") and PatientFolder(truth.parent).provenance.is_file():
        return True
    return any(
        (folder / CHECKSUMS).is_file()
        or (folder.name == REVIEW and (folder.parent / MANIFEST).is_file())
        for folder in truth.parents
    )


def repeats_the_recipe(truth: np.ndarray, of_recipe: np.ndarray) -> bool:
    """This tells a copy of its labels, wherever that lies."""
    return bool(truth.any()) and dice(truth > 0, of_recipe > 0) > LIKE_THE_RECIPE
