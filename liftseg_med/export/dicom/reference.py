"""The images that a patient's labels lie on, and where each frame of a Segmentation goes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from pydicom import Dataset
from pydicom.uid import generate_uid

from liftseg_med.export.dicom.identity import identity_of
from liftseg_med.io.images.frame_geometry import FrameGeometry, GridSlice, frames_through
from liftseg_med.volume import Grid

REFERRING_TAGS = ("StudyInstanceUID", "SeriesInstanceUID", "SOPClassUID", "SOPInstanceUID")


@dataclass(frozen=True)
class SourceImage:
    """A file of the reference series, or one frame of it.

    Attributes:
        header: The file's.
        frame_number: From 1. None for a classic image.
    """

    header: Dataset
    frame_number: int | None
    geometry: FrameGeometry


@dataclass(frozen=True)
class Slice:
    """One of the Segmentation, with the image that it refers to."""

    geometry: FrameGeometry
    on_grid: GridSlice
    image: SourceImage


@dataclass(frozen=True)
class Reference:
    """All that a Segmentation takes from its series.

    Attributes:
        identity: The tags of the patient, the study and the frame of reference.
        slices: One for each slice of the labels.
        step_mm: From one to the next.
        is_pixel_for_pixel: Whether each has the very pixels of its image.
        warnings: Worded to follow the source's name.
    """

    identity: Dataset
    slices: list[Slice]
    step_mm: float
    is_pixel_for_pixel: bool
    warnings: list[str]


def reference_of(images: Sequence[SourceImage], grid: Grid, is_pixel_for_pixel: bool) -> Reference:
    """For labels on this grid, and the images of one volume, whose pixels may be its voxels.

    Raises:
        ValueError: If the images cannot be referred to. It is worded to follow the source's name.
    """
    _check_uids(images)
    header, warnings = images[0].header, []
    identity = identity_of(header)
    identity.StudyInstanceUID = header.StudyInstanceUID
    identity.FrameOfReferenceUID = header.get("FrameOfReferenceUID")
    if not identity.FrameOfReferenceUID:
        identity.FrameOfReferenceUID = generate_uid(entropy_srcs=[header.SeriesInstanceUID])
        warnings.append(
            "has no FrameOfReferenceUID, so the Segmentation has one of its own. A viewer that "
            "goes by it, and not by the images referred to, will not overlay the two"
        )

    of_grid = _slices_of_grid(images, grid)
    # An earlier release may have dropped a slice.
    is_pixel_for_pixel &= len(of_grid) == len(images)
    if not is_pixel_for_pixel:
        warnings.append(
            "is a mosaic or was resampled, so the Segmentation has the labels' grid, and not its "
            "images' pixels. It lies in the right place, but not every viewer can overlay the two"
        )
    slices = _as_images_state(of_grid, grid) if is_pixel_for_pixel else of_grid
    step_mm = float(np.linalg.norm(grid.affine[:3, slices[0].on_grid.axes[0]]))
    return Reference(identity, slices, round(step_mm, 6), is_pixel_for_pixel, warnings)


def _check_uids(images: Sequence[SourceImage]) -> None:
    remedy = "Anonymize it so that it keeps unique UIDs, or export another format"
    for keyword in REFERRING_TAGS:
        if not all(image.header.get(keyword) for image in images):
            raise ValueError(f"has no {keyword}, by which to refer to its images. {remedy}")
    if len({(image.header.SOPInstanceUID, image.frame_number) for image in images}) < len(images):
        raise ValueError(f"has images that share a SOPInstanceUID. {remedy}")


def _slices_of_grid(images: Sequence[SourceImage], grid: Grid) -> list[Slice]:
    """Each refers to the image that is nearest."""
    normal = images[0].geometry.normal
    heights = np.array([image.geometry.origin @ normal for image in images])
    slices = []
    for geometry in frames_through(grid, like=images[0].geometry):
        on_grid = geometry.slice_of(grid)
        assert on_grid
        nearest = np.abs(heights - geometry.origin @ normal).argmin()
        slices.append(Slice(geometry, on_grid, images[nearest]))
    return slices


def _as_images_state(slices: list[Slice], grid: Grid) -> list[Slice]:
    """With their images' own positions to the last digit, unless these are too coarsely rounded."""
    for one in slices:
        on_grid = one.image.geometry.slice_of(grid)
        if on_grid is None or not np.array_equal(on_grid.to_index, one.on_grid.to_index):
            return slices
    return [replace(one, geometry=one.image.geometry) for one in slices]
