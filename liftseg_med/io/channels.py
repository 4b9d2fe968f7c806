"""One patient's channels: checked from their headers, then read."""

from collections.abc import Callable, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from liftseg_med.errors import ScanError, UsageError
from liftseg_med.io.files import read_user_text
from liftseg_med.io.images import Image, open_image
from liftseg_med.io.patients import Patient
from liftseg_med.volume import Grid, Volume

B0_AT_MOST = 50  # s/mm²: scanners report small b-values for unweighted volumes
CLINICAL_B = 1000
SHELL_WIDTH = 0.1  # of the shell's b-value


def open_headers(patient: Patient, roles: Sequence[str]) -> tuple[dict[str, Image], list[str]]:
    """Open the headers of these channels and masks. Gives the usable images and every problem."""
    images, problems = dict[str, Image](), list(patient.problems)
    for role in roles:
        if role in patient.files:
            try:
                image = open_image(patient.files[role])
                if not (role == "dwi" and is_diffusion_series(image) and _shells(image)):
                    _ = image.index
                images[role] = image
            except ScanError as error:
                problems.append(f"{role}: {error}")
        elif role not in ("truth", "mask") and not patient.problems:
            dwi = patient.files.get("dwi")
            if not (
                role == "adc"
                and dwi
                and ("dwi" not in images or is_diffusion_series(images["dwi"]))
            ):
                problems.append(f"{role}: no file is given. Add one, or leave the patient out.")

    for (one, first), (other, second) in combinations(images.items(), 2):
        same_file = first.stored.files[0].samefile(second.stored.files[0])
        if same_file and (first.source.volume or 0) == (second.source.volume or 0):
            problems.append(f"{one} and {other} are both {first.source}. Give each its own file.")
    return images, problems


def channels_sharing_grid(role: str, mask: Image, grids: dict[str, Grid]) -> list[str]:
    """The channels whose grid a mask shares. Placing it on any other would be a guess."""
    if matches := [name for name, grid in grids.items() if grid.matches(mask.grid)]:
        return matches
    listed = "; ".join(f"{name} has {grid}" for name, grid in grids.items())
    raise ScanError(
        f"{role}: {mask.source} ({mask.grid}) matches no channel's grid in size and position "
        f"({listed}). Save it with the header of the scan it was drawn on."
    )


def read_channels(
    images: dict[str, Image], channels: Sequence[str], warn: Callable[[str], None]
) -> dict[str, Volume]:
    volumes = dict[str, Volume]()
    if "dwi" in images and is_diffusion_series(images["dwi"]):
        volumes["dwi"], volumes["adc"] = _trace_and_adc(images["dwi"])
    for name in channels:
        image = images.get(name) or images["dwi"]
        if name in images and not (name == "dwi" and is_diffusion_series(image)):
            try:
                volumes[name] = image.read()
            except ScanError as error:
                raise ScanError(f"{name}: {error}") from None
        data = volumes[name].data
        if not np.fmin.reduce(data, axis=None) < np.fmax.reduce(data, axis=None):
            raise ScanError(f"{name}: {image.source} is blank. Export the scan again.")
        if missing := np.count_nonzero(np.isnan(data)):
            warn(f"{name}: {missing} voxels are NaN or infinite and are left out")
        for doubt in image.doubts:
            warn(f"{name}: {doubt}")

    for one, other in combinations(channels, 2):
        first, second = volumes[one].data, volumes[other].data
        middle = len(first) // 2  # one slice settles it nearly always
        if first.shape == second.shape and all(
            np.array_equal(first[part], second[part], equal_nan=True) for part in (middle, ...)
        ):
            raise ScanError(
                f"{one} and {other} hold the same voxels: {images[other].source} is a copy of "
                f"{images[one].source}. Give each channel its own scan."
            )
    return {name: volumes[name] for name in channels}


def is_diffusion_series(image: Image) -> bool:
    """Whether this is a diffusion series to be reduced, rather than one volume to be read."""
    return image.stored.volumes > 1 and image.source.volume is None and _bval(image).is_file()


def _bval(image: Image) -> Path:
    return image.source.beside(".bval")


def _shells(image: Image) -> tuple[np.ndarray, np.ndarray, float]:
    """The unweighted volumes, those of the shell nearest b = 1000, and the b between them."""
    path, count = _bval(image), image.stored.volumes
    try:
        b = np.array(read_user_text(path).replace(",", " ").split(), float)
    except (ValueError, UsageError):
        b = np.array([])
    if len(b) != count or not np.isfinite(b).all():
        raise ScanError(f"{path} must hold {count} b-values, one a volume. Convert it again.")
    unweighted = b <= B0_AT_MOST
    if unweighted.all() or not unweighted.any():
        raise ScanError(
            f"{path} lacks b = 0 or a diffusion-weighted volume. State the DWI's volume, as in "
            f"{image.source.path.name}:0, and give an ADC map."
        )
    nearest = b[~unweighted][np.abs(b[~unweighted] - CLINICAL_B).argmin()]
    shell = ~unweighted & (np.abs(b - nearest) <= SHELL_WIDTH * nearest)
    return unweighted.nonzero()[0], shell.nonzero()[0], b[shell].mean() - b[unweighted].mean()


def _trace_and_adc(image: Image) -> tuple[Volume, Volume]:
    """The geometric mean over the shell's directions, and ln(S_0 / trace) / b in mm²/s."""
    unweighted, shell, b = _shells(image)
    s0 = sum(image.read(i).data / len(unweighted) for i in unweighted)
    with np.errstate(divide="ignore", invalid="ignore"):
        trace = np.exp(sum(np.log(image.read(i).data.clip(0)) / len(shell) for i in shell))
        adc = np.where((trace == 0) | (s0 <= 0), 0, np.log(s0 / trace) / np.float32(b))
    return Volume(trace, image.grid), Volume(adc, image.grid)
