"""A user who knows the truth, and draws the middle line of the largest error on one axial slice."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from skimage.morphology import skeletonize

from liftseg_med import morphology
from liftseg_med.masks.legends import stated_legend
from liftseg_med.output import arrays
from liftseg_med.output.manifest import read_manifest
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.review.corrector import Corrector
from liftseg_med.review.spreading.evidence import Evidence
from liftseg_med.volume import BACKGROUND_SCRIBBLE, bounding_box

REACH_MM = 20  # of a scribble, from the error's deepest point


class Case(NamedTuple):
    """A patient of an output folder, cropped to their brain."""

    evidence: Evidence
    labels: np.ndarray
    truth: np.ndarray  # numbered as the labels


def folders_in(outdir: Path) -> list[PatientFolder]:
    return [PatientFolder.of(outdir, patient) for patient in read_manifest(outdir).patients]


def read_case(folder: PatientFolder) -> Case:
    settings = folder.read_provenance().settings
    corrector = Corrector.of_folder(folder, settings)
    box = corrector.box
    label_of_value = np.zeros(256, np.uint8)
    for value, (name,) in stated_legend(settings).classes.items():
        label_of_value[value] = ["background", *settings.classes].index(name)
    truth = label_of_value[arrays.read_truth(folder)[box]]
    return Case(corrector.evidence, corrector.labels[box], truth)


def largest_error(labels: np.ndarray, truth: np.ndarray, allowed: np.ndarray | bool = True):
    """Of the whole lesion: the largest connected part that is missed, or that is false."""
    errors = ((truth > 0) & (labels == 0) & allowed, (truth == 0) & (labels > 0) & allowed)
    return max(map(morphology.largest_component, errors), key=np.count_nonzero)


def middle_line(error: np.ndarray, spacing: tuple[float, ...], reach_mm: float = REACH_MM):
    box = bounding_box(error, margin=1)
    depth = morphology.depth(error[box], spacing)
    z, *deepest = np.unravel_index(depth.argmax(), depth.shape)
    offsets = np.moveaxis(np.indices(depth.shape[1:]), 0, -1) - deepest
    is_near = np.linalg.norm(offsets * spacing[1:], axis=-1) <= reach_mm
    line = np.zeros_like(error)
    line[box][z] = skeletonize(error[box][z]) & is_near
    line[box][z, *deepest] |= not line.any()
    return line


def scribble_along(line: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """An image of scribbles, each voxel of which has its true class."""
    return np.where(truth > 0, truth, np.uint8(BACKGROUND_SCRIBBLE)) * line
