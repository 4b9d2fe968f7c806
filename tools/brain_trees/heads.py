"""The real heads and tumors under LIFTSEG_DATA. docs/accuracy.md lists them, with their credit."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from liftseg_med import morphology
from liftseg_med.io.images.image import open_image
from liftseg_med.prepare.alignment import align_channels
from liftseg_med.prepare.brain.by_threshold import strip_skull
from liftseg_med.prepare.brain.by_trees import cells_of
from liftseg_med.prepare.brain.lattice import Lattice
from liftseg_med.prepare.registration import resample_onto
from liftseg_med.volume import bounding_box

FINE_MM = 1.8  # heads are altered at this resolution
FINE = (FINE_MM,) * 3


@dataclass(frozen=True)
class Subject:
    """Aligned scans of one head, with the masks that it has."""

    name: str
    channels: dict[str, np.ndarray]
    spacing: tuple[float, ...]
    brain: np.ndarray | None
    lesion: np.ndarray | None


@dataclass(frozen=True)
class Head:
    """One scan, and the share of each voxel that is brain, and that is lesion."""

    scan: np.ndarray
    brain: np.ndarray
    lesion: np.ndarray
    spacing: tuple[float, ...]


@dataclass(frozen=True)
class Tumor:
    """A crop at FINE_MM of one channel, relative to its brain's intensity."""

    scan: np.ndarray
    share: np.ndarray


def read_subject(folder: Path) -> Subject:
    paths = {name: folder / f"{name}.nii.gz" for name in ("flair", "t1c", "t1", "t2")}
    volumes = {name: open_image(path).read() for name, path in paths.items() if path.exists()}
    grid = next(iter(volumes.values())).grid

    def mask(*names: str) -> np.ndarray | None:
        paths = [path for name in names for path in folder.glob(f"{name}.nii.gz")]
        if not paths:
            return None
        return resample_onto(grid, open_image(paths[0]).read_labels(), np.eye(4)) > 0

    channels = align_channels(volumes, "auto").channels
    brain = mask("brain", "hdbet_mask_flair")
    return Subject(folder.name, channels, grid.spacing, brain, mask("truth"))


def read_diffusion(folder: Path) -> Subject:
    """It has no mask of its brain, so the threshold's stands in: it is model-labelled."""
    volume = open_image(next(folder.glob("*TRACE_dwi.nii.gz"))).read()
    brain = strip_skull({"dwi": volume.data}, volume.grid.spacing)
    return Subject(folder.name, {"dwi": volume.data}, volume.grid.spacing, brain, None)


def heads_of(subject: Subject) -> dict[str, Head]:
    """Each channel at FINE_MM, with the brain's intensity at 1 and its sulci in the mask."""
    voxels = Lattice.of_voxels(subject.brain.shape, subject.spacing)
    around_head = cells_of(list(subject.channels.values()), voxels)
    fine = around_head.cells(FINE_MM, np.zeros(3))
    brain = voxels.resample(subject.brain, fine)
    closed = morphology.fill_holes(morphology.close(brain > 0.5, FINE, 4), axis=0)
    brain = np.maximum(brain, morphology.erode(closed, FINE, FINE_MM))
    heads = {}
    for name, channel in subject.channels.items():
        scan = voxels.resample(np.fmax(channel, 0), fine)
        heads[name] = Head(scan / np.median(scan[closed]), brain, np.zeros_like(brain), FINE)
    return heads


def read_tumors(folder: Path) -> list[Tumor]:
    """A BraTS patient's, on each channel."""
    truth = open_image(next(folder.glob("*_seg.nii.gz"))).read_labels().data > 0
    box = bounding_box(truth, margin=4)
    voxels = Lattice.of_voxels(truth[box].shape, (1, 1, 1))
    fine = voxels.cells(FINE_MM, np.zeros(3))
    tumors = []
    for ending in ("t1ce", "t2", "flair"):
        scan = open_image(next(folder.glob(f"*_{ending}.nii.gz"))).read().data
        relative = np.where(scan[box] > 0, scan[box] / np.median(scan[scan > 0]), 1)
        tumors.append(Tumor(voxels.resample(relative, fine), voxels.resample(truth[box], fine)))
    return tumors
