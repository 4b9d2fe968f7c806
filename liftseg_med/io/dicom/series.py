"""Reading the DICOM series that a source names. Only voxels, geometry and b-values come out."""

from collections.abc import Sequence

import numpy as np
from nibabel import Nifti1Header

from liftseg_med.io.dicom.conversion import convert, in_stack_order
from liftseg_med.io.dicom.headers import Header, is_segmentation, read_header
from liftseg_med.io.dicom.members import MOST_BYTES, TOO_LARGE, Member, Opener, damaged
from liftseg_med.io.dicom.pixels import Pixels
from liftseg_med.io.dicom.resampling import rectify
from liftseg_med.io.dicom.selection import select_series
from liftseg_med.io.dicom.stack import Stack, arrange
from liftseg_med.io.images.formats import LPS_TO_RAS, StoredImage, check_shape
from liftseg_med.io.images.geometry import header_from_affine
from liftseg_med.io.patients import Source


def open_series(source: Source) -> StoredImage:
    """Convert a series, and hold it in memory. Nothing is written beside it.

    Raises:
        ValueError: Unless the source names one series, and that makes whole volumes.
    """
    with Opener() as opener:
        headers, warnings = read_headers(source, opener)
        if is_segmentation(headers[0].sop_class):
            from liftseg_med.io.dicom.segmentation import open_segmentation  # its codes are slow

            return open_segmentation(headers, opener)
        pixels = Pixels(opener)
        stack = stack_of(source, headers, pixels)
        volumes = [read_volume(stack, index, pixels) for index in range(len(stack.volumes))]

    warnings += stack.warnings
    if stack.is_sheared or stack.is_uneven:
        fault = "shifted against each other" if stack.is_sheared else "unevenly spaced"
        warnings.append(f"has slices that are {fault}, and was resampled")
    voxels, nifti_headers = zip(*volumes, strict=True)
    return StoredImage(
        header=nifti_headers[0],
        volumes=len(voxels),
        read=voxels.__getitem__,
        files=tuple(dict.fromkeys(header.member.path for header in headers)),
        warnings=tuple(warnings),
        b_values=" ".join(map(str, stack.b_values)) if stack.b_values else None,
    )


def read_headers(source: Source, opener: Opener) -> tuple[list[Header], list[str]]:
    """Of the series' files, with a warning if an unreadable file beside them may be one more."""
    members, unreadable = select_series(source)
    if unreadable and not source.series:
        raise ValueError(unreadable[0])
    if sum(opener.size(member) for member in members) > MOST_BYTES:
        raise ValueError(TOO_LARGE)

    headers = []
    for member in members:
        header = read_header(member, opener)
        if header is None:
            raise damaged(member)
        headers.append(header)
    causes = [problem.partition(". ")[0] for problem in unreadable[:1]]
    return headers, [f"{cause}, which may be the first or last of this series" for cause in causes]


def read_volume(stack: Stack, index: int, pixels: Pixels) -> tuple[np.ndarray, Nifti1Header]:
    """One volume's scaled voxels on a rectangular grid, in the order of their header."""
    converted = convert(stack, index, pixels)
    if not (stack.is_sheared or stack.is_uneven):
        return converted.voxels, converted.header
    voxels, to_stack = rectify(in_stack_order(converted, stack)[0], stack.places)
    return voxels, header_from_affine(voxels.shape, LPS_TO_RAS @ stack.affine @ to_stack)


def stack_of(source: Source, headers: Sequence[Header], pixels: Pixels) -> Stack:
    """Where each frame belongs. Raises ValueError unless they make whole volumes."""
    stack = arrange(headers, pixels.digest)
    slices = len(stack.volumes[0])
    check_shape((stack.plane.columns, stack.plane.rows, slices))
    if slices == 1 and not stack.is_tiled and headers[0].member == Member(source.path):
        raise ValueError("is one slice of a DICOM series. Name the folder of its series")
    return stack
