"""What a user's work was drawn on. It outlasts runs, which may have other scans or classes."""

from collections.abc import Mapping, Sequence

import numpy as np

from liftseg_med.io.images.image import Image
from liftseg_med.io.patients import Source
from liftseg_med.masks.placement import place_mask
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.output.placements import read_placements
from liftseg_med.prepare.registration import resample_onto
from liftseg_med.records.provenance import Provenance
from liftseg_med.records.stage_records import Matrix
from liftseg_med.volume import BACKGROUND_SCRIBBLE

Scans = Mapping[str, str]


def scans_of(provenance: Provenance) -> dict[str, str]:
    """By channel, the reference first: its file's SHA-256, and the volume if one is stated."""
    scans = {}
    for name in provenance.channels:
        if file := provenance.inputs.get(name):
            volume = Source.parse(file.file).volume
            scans[name] = f"{file.sha256}" if volume is None else f"{file.sha256}:{volume}"
    return scans


def replaced_scans(then: Scans, now: Scans) -> list[str]:
    """The channels that have another scan now. One may be added, dropped, renamed or swapped."""
    gone = [name for name, scan in then.items() if scan not in now.values()]
    return gone if len(gone) == len(then) else [name for name in gone if name in now]


def transforms_of(provenance: Provenance) -> dict[str, Matrix]:
    return {name: found.transform_ras for name, found in provenance.transforms.items()}


def read_on_reference(
    image: Image, folder: PatientFolder, then: Scans, transforms: Mapping[str, Matrix]
) -> tuple[np.ndarray, bool]:
    """An image that was drawn on the reference of `then`, and whether it had to be resampled.

    `transforms` led from that reference to each channel. They place it once that scan is gone.

    Raises:
        ScanError: If it cannot be read, or fits no channel now.
    """
    placements = read_placements(folder)
    reference = next(iter(placements))
    grid, drawn_on = placements[reference].grid, next(iter(then), reference)
    link = next((name for name in (drawn_on, *transforms) if name in placements), None)

    transform = None  # from today's reference to the image
    if link and link != drawn_on:
        transform = np.linalg.solve(transforms[link], placements[link].transform)
    elif link and image.grid.matches(placements[link].grid):
        transform = placements[link].transform

    is_unmoved = transform is None or np.allclose(transform, np.eye(4))
    if is_unmoved and image.grid.matches(grid):
        return image.read_labels().data, False
    if transform is not None:
        return resample_onto(grid, image.read_labels(), transform), True
    has_moved = link is not None and placements[link].was_moved
    return place_mask("review", image.source, placements, link if has_moved else None).labels, True


def renumbered(
    values: np.ndarray, then: Sequence[str], now: Sequence[str]
) -> tuple[np.ndarray, list[str]]:
    """The values as today's classes, and the classes in it that are none now. Those become 0."""
    if list(then) == list(now):
        return values.astype(np.uint8, copy=False), []
    today = np.where(values == BACKGROUND_SCRIBBLE, values, 0).astype(np.uint8)
    is_merged = (values > len(then)) & (values != BACKGROUND_SCRIBBLE)
    lost = [" or ".join(then)] if is_merged.any() else []
    for value, name in enumerate(then, start=1):
        if name in now:
            today[values == value] = now.index(name) + 1
        elif (values == value).any():
            lost.append(name)
    return today, lost
