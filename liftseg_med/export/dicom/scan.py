"""Finding the scan that a patient's labels lie on, which their folder holds no tag of."""

import re
from math import inf
from pathlib import Path

import numpy as np

from liftseg_med.errors import ScanError, UsageError
from liftseg_med.export.dicom.reference import Reference, SourceImage, reference_of
from liftseg_med.io.dicom.headers import read_dataset
from liftseg_med.io.dicom.members import Opener, is_dicom
from liftseg_med.io.dicom.pixels import Pixels
from liftseg_med.io.dicom.series import read_headers, stack_of
from liftseg_med.io.dicom.stack import Stack
from liftseg_med.io.images.diffusion_series import B0_AT_MOST, CLINICAL_B
from liftseg_med.io.images.frame_geometry import FrameGeometry
from liftseg_med.io.images.identity import sha256
from liftseg_med.io.patients import Source
from liftseg_med.records.provenance import Provenance
from liftseg_med.volume import Grid

EXACT_COSINE = 1e-5

_SWAP = re.compile(r"(\w+) and (\w+) were swapped")  # the warning is all that records one


def unchanged_reference(provenance: Provenance) -> tuple[str, Source]:
    """The role that the reference was given as, and its DICOM series.

    Raises:
        ScanError: If it is no DICOM, or is not what the labels were made from any more.
    """
    role = _role_of(provenance.channels[0], provenance)
    given = provenance.inputs[role]
    source = Source.parse(given.file)
    if not source.path.exists():
        raise ScanError(
            f"{role}: {source} is gone. Put it back, or run again from where it is now."
        )
    if not is_dicom(source):
        raise ScanError(
            f"{role}: {source} is not DICOM, so there is no image to refer to. Run on the DICOM "
            "series, or export another format."
        )
    if given.sha256 is None or sha256(source) != given.sha256:
        raise ScanError(
            f"{role}: {source} has changed since the labels were made. Restore it, or run again."
        )
    return role, source


def read_reference(source: Source, grid: Grid) -> Reference:
    """For labels on this grid. Raises ValueError, worded to follow the source's name."""
    with Opener() as opener:
        stack = stack_of(source, read_headers(source, opener)[0], Pixels(opener))
        frames = stack.volumes[_volume_shown(stack, source)]
        members = dict.fromkeys(frame.member for frame in frames)
        headers = {member: read_dataset(member, opener, with_pixels=False) for member in members}

    # A Segmentation has one orientation, and a valid one, where a series' may be rounded.
    stated = frames[0].plane or stack.plane
    is_exact = np.allclose(stated.orientation, stack.plane.orientation, rtol=0, atol=EXACT_COSINE)
    plane = stated if is_exact else stack.plane
    images = []
    for frame in frames:
        header = headers[frame.member]
        geometry = FrameGeometry(plane[:2], frame.position, plane.orientation, plane.spacing)
        is_multiframe = "PerFrameFunctionalGroupsSequence" in header
        images.append(SourceImage(header, frame.number + 1 if is_multiframe else None, geometry))
    is_pixel_for_pixel = not (stack.is_tiled or stack.is_sheared or stack.is_uneven)
    return reference_of(images, grid, is_pixel_for_pixel)


def refuse_within_inputs(destination: Path, provenance: Provenance) -> None:
    """Raises UsageError, since a later run would find the export among the scans."""
    for given in provenance.inputs.values():
        path = Source.parse(given.file).path
        if path.is_dir() and destination.resolve().is_relative_to(path.resolve()):
            raise UsageError(
                f"{destination} lies among the scans in {path}. Choose another folder."
            )


def _volume_shown(stack: Stack, source: Source) -> int:
    """Of a diffusion series it is one of those that make the trace, which shows the lesion."""
    if source.volume is not None or not stack.b_values:
        return source.volume or 0
    distances = [abs(b - CLINICAL_B) if b > B0_AT_MOST else inf for b in stack.b_values]
    return distances.index(min(distances))


def _role_of(channel: str, provenance: Provenance) -> str:
    roles = {role: role for role in provenance.inputs}
    for swap in filter(None, map(_SWAP.match, provenance.warnings)):
        one, other = swap.groups()
        roles |= {one: roles[other], other: roles[one]}
    return roles.get(channel, "dwi")  # an ADC without a file comes from the diffusion series
