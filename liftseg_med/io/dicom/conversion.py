"""One volume of a stack through dcm2niix, and held against the stack.

dcm2niix sorts and splits a series by rules of its own, and exits with 0 where they mislead it. So
it gets each volume as plain slices in their order, and its part is the codecs, the vendors' scales
and mosaics. Its file's layout is kept, so that labels overlay what users convert themselves.
"""

import re
import subprocess
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from nibabel import Nifti1Header, orientations
from nibabel.affines import apply_affine
from pydicom import Dataset, dcmwrite

from liftseg_med.installation import dcm2niix_program
from liftseg_med.io.dicom.headers import as_damaged
from liftseg_med.io.dicom.members import Unreadable
from liftseg_med.io.dicom.pixels import Pixels
from liftseg_med.io.dicom.stack import Stack
from liftseg_med.io.images.formats import LPS_TO_RAS, open_file
from liftseg_med.volume import corner_distance

# No user's defaults, no sidecar, no compression, and a name without any tag.
OPTIONS = ["-g", "i", "-b", "n", "-z", "n", "-f", "scan"]
SAME_MM = 0.2

STRIPPED_MOSAIC = (
    "is a mosaic that has lost the vendor's header, which tells how many slices it holds and in "
    "which order. Export it again, and let the anonymizer keep private tags"
)
UNDECODED = (
    "is compressed in a way that neither pydicom nor dcm2niix can decode, or is damaged. Export it "
    "uncompressed"
)
MISPLACED = (
    "comes out of dcm2niix with another {} than its headers state. Convert it yourself, check the "
    "result, and name that"
)
# dcm2niix's complaints that mean a wrong volume. Its many others are about tags that we do not use.
COMPLAINTS = {
    r"mosaic.*(csa|not|unable)|csa.*mosaic|unable to determine slice direction": STRIPPED_MOSAIC,
    r"^error|unable to decode|failed|filesize": UNDECODED,
    r"missing images|interslice distance varies|not stacked": MISPLACED.format("slice order"),
}


class Converted(NamedTuple):
    voxels: np.ndarray  # scaled, in the header's order
    header: Nifti1Header


def convert(stack: Stack, index: int, pixels: Pixels) -> Converted:
    """Raises ValueError unless the volume comes out where the stack has it."""
    frames = stack.volumes[index]
    if stack.is_tiled:
        with as_damaged(frames[0].member):
            converted = _dcm2niix([_without_overlays(pixels.dataset(frames[0]))])
        _check_mosaic(converted, stack)
    else:
        converted = _dcm2niix(
            pixels.plain_slice(frame, stack.plane, stack.affine, place)
            for place, frame in enumerate(frames)
        )
        _check_slices(converted, stack)
    return converted


def in_stack_order(converted: Converted, stack: Stack) -> tuple[np.ndarray, np.ndarray]:
    """The voxels by (column, row, slice), and their affine to LPS+."""
    voxels = np.atleast_3d(converted.voxels)
    affine = LPS_TO_RAS @ converted.header.get_best_affine()
    turn = orientations.io_orientation(np.linalg.solve(stack.affine, affine))
    turned_affine = affine @ orientations.inv_ornt_aff(turn, voxels.shape)
    return orientations.apply_orientation(voxels, turn), turned_affine


def _check_slices(converted: Converted, stack: Stack) -> None:
    voxels, affine = in_stack_order(converted, stack)
    if voxels.shape != (stack.plane.columns, stack.plane.rows, len(stack.volumes[0])):
        raise ValueError(MISPLACED.format("size"))
    last_voxel = tuple(length - 1 for length in voxels.shape)
    if corner_distance(last_voxel, affine, stack.affine) > SAME_MM:
        raise ValueError(MISPLACED.format("position"))


def _check_mosaic(converted: Converted, stack: Stack) -> None:
    voxels, affine = in_stack_order(converted, stack)
    columns, rows, slices = voxels.shape
    tiles = stack.plane.columns / columns * stack.plane.rows / rows
    if slices == 1 or not tiles.is_integer() or tiles < slices:
        raise ValueError(STRIPPED_MOSAIC)
    if np.abs(affine - stack.affine)[:3, :2].max() * max(columns, rows) > SAME_MM:
        raise ValueError(MISPLACED.format("orientation"))

    # UIH states the first tile's position, and Siemens that of one large slice around that tile.
    margin = (stack.plane.columns - columns) / 2, (stack.plane.rows - rows) / 2
    stated = apply_affine(stack.affine, [(0, 0, 0), (*margin, 0)])
    ends = apply_affine(affine, [(0, 0, 0), (0, 0, slices - 1)])
    if np.linalg.norm(stated[:, None] - ends, axis=-1).min() > SAME_MM:
        raise ValueError(MISPLACED.format("position"))


def _without_overlays(dataset: Dataset) -> Dataset:
    """dcm2niix would write each as an image of its own."""
    del dataset[0x6000_0000:0x6100_0000]
    return dataset


def _dcm2niix(datasets: Iterable[Dataset]) -> Converted:
    with TemporaryDirectory(prefix="liftseg-") as scratch:
        staged = Path(scratch, "series")
        staged.mkdir()
        for number, dataset in enumerate(datasets):
            dcmwrite(staged / f"{number}.dcm", dataset, enforce_file_format=True)
        command = [dcm2niix_program(), *OPTIONS, "-o", scratch, str(staged)]
        done = subprocess.run(command, capture_output=True, encoding="latin-1")

        said = (done.stdout + done.stderr).replace(scratch, "")
        for complaint, cause in COMPLAINTS.items():
            if re.search(complaint, said, re.IGNORECASE | re.MULTILINE):
                raise Unreadable(cause)
        made = list(Path(scratch).glob("*.nii"))
        if done.returncode or not made:
            raise Unreadable(UNDECODED)
        stored = open_file(made[0])
        if len(made) > 1 or stored.volumes > 1:
            raise Unreadable(MISPLACED.format("number of volumes"))
        return Converted(stored.read(0), stored.header)
