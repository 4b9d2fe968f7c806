"""One patient's images as a set: checked from their headers first, and then read."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from liftseg_med.errors import ScanError, named_errors
from liftseg_med.io.images.diffusion_series import is_diffusion_series, select_shells, trace_and_adc
from liftseg_med.io.images.framed_mask import IS_NO_SCAN, FramedMask
from liftseg_med.io.images.image import Image, open_image
from liftseg_med.io.patients import OPTIONAL_ROLES, Patient, Source
from liftseg_med.volume import Volume


class OpenedImages(NamedTuple):
    """What the headers of a patient's images show."""

    images: dict[str, Image]  # by role, those that could be opened
    problems: list[str]  # messages for the user; any of them fails the patient


def open_headers(patient: Patient, roles: Sequence[str]) -> OpenedImages:
    """Open a patient's images, and collect every problem that shows without reading voxels.

    `roles` are the channels, and "mask", which may lack a file. So may an "adc" that comes after
    a "dwi" which is a diffusion series, and the patient's holes. A broken
    or missing image raises nothing.
    """
    images: dict[str, Image] = {}
    problems = list(patient.problems)
    for role in roles:
        if role in patient.files:
            try:
                images[role] = _open_for_role(role, patient.files[role])
            except ScanError as error:
                problems.append(f"{role}: {error}")
        elif _is_missing(role, patient, images):
            problems.append(f"{role}: no file is given. Add one, or leave the patient out.")

    for one, other in combinations(images, 2):
        if _is_same_volume(images[one], images[other]):
            source = images[one].source
            problems.append(f"{one} and {other} are both {source}. Give each its own file.")
    return OpenedImages(images, problems)


def read_channels(
    images: dict[str, Image], channels: Sequence[str], warn: Callable[[str], None]
) -> dict[str, Volume]:
    """Read each channel as float32 on its own grid, once `open_headers` has found no problem.

    A diffusion series gives its trace as "dwi", and its ADC as "adc" unless that has an image.

    Raises:
        ScanError: If a channel is unreadable or blank, or two channels hold the same voxels.
    """
    computed = {}
    if "dwi" in images and is_diffusion_series(images["dwi"]):
        computed = trace_and_adc(images["dwi"])
        if "adc" in images:
            del computed["adc"]
        images = {"adc": images["dwi"]} | images  # for the messages
    volumes = {}
    for channel in channels:
        with named_errors(channel):
            volumes[channel] = computed.get(channel) or images[channel].read()
        _check_voxels(channel, images[channel], volumes[channel].data, warn)

    for one, other in combinations(channels, 2):
        if _have_same_voxels(volumes[one].data, volumes[other].data):
            raise ScanError(
                f"{one} and {other} hold the same voxels: {images[other].source} is a copy of "
                f"{images[one].source}. Give each channel its own scan."
            )
    return volumes


def _open_for_role(role: str, source: Source) -> Image:
    """Open an image. Raises ScanError unless it is clear which of its volumes to read."""
    image = open_image(source)
    if role != "mask" and isinstance(image.stored, FramedMask):
        raise ScanError(f"{source} {IS_NO_SCAN}.")
    if role == "dwi" and is_diffusion_series(image):
        select_shells(image)
    elif role != "mask" or image.stored.segments is None:
        image.selected_volume()
    return image


def _is_missing(role: str, patient: Patient, opened: dict[str, Image]) -> bool:
    """Whether to report that a role has no file, given the images opened so far."""
    if role in OPTIONAL_ROLES or role in patient.holes:
        return False
    if patient.problems:
        return False  # the role may lack a file because several fit, which is reported already
    if role == "adc" and "dwi" in patient.files:
        # A DWI that could not be opened may be a series, which needs no ADC map.
        return "dwi" in opened and not is_diffusion_series(opened["dwi"])
    return True


def _is_same_volume(one: Image, other: Image) -> bool:
    """Whether two images are the same volume of one file, under any name, or of one object."""
    if one.source.image is None and other.source.image is None:
        same_file = one.stored.files[0].samefile(other.stored.files[0])
        same_origin = same_file and one.source.series == other.source.series  # a zip has many
    else:
        # File names prove nothing here, since an image may have changed after it was loaded.
        same_origin = one.source.image is other.source.image
    same_index = (one.source.volume or 0) == (other.source.volume or 0)
    return same_origin and same_index


def _check_voxels(
    channel: str, image: Image, data: np.ndarray, warn: Callable[[str], None]
) -> None:
    """Raise ScanError for a blank channel, and else warn of NaN voxels and its geometry."""
    # fmin and fmax skip NaN like nanmin and nanmax, but do not warn where all is NaN.
    lowest = np.fmin.reduce(data, axis=None)
    highest = np.fmax.reduce(data, axis=None)
    has_contrast = lowest < highest
    if not has_contrast:
        raise ScanError(f"{channel}: {image.source} is blank. Export the scan again.")

    nan_count = np.count_nonzero(np.isnan(data))
    if nan_count:
        warn(f"{channel}: {nan_count} voxels are NaN or infinite and are left out")
    for warning in image.warnings:
        warn(f"{channel}: {warning}")


def _have_same_voxels(one: np.ndarray, other: np.ndarray) -> bool:
    if one.shape != other.shape:
        return False
    # Two different scans nearly always differ in their middle slice, which is quick to compare.
    middle = len(one) // 2
    if not np.array_equal(one[middle], other[middle], equal_nan=True):
        return False
    return np.array_equal(one, other, equal_nan=True)
