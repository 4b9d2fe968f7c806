"""What a user's work was drawn on. It outlasts runs, which may have other scans or classes."""

from collections.abc import Mapping, Sequence

import numpy as np

from liftseg_med.io.images.image import Image
from liftseg_med.io.patients import Source
from liftseg_med.masks.placement import place_mask
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.output.placements import read_placements
from liftseg_med.records.provenance import Provenance
from liftseg_med.volume import BACKGROUND_SCRIBBLE

Scans = Mapping[str, str]


def scans_of(provenance: Provenance) -> dict[str, str]:
    """By channel, the reference first: its file's SHA-256, and the volume if one is stated."""
    scans = {}
    for name in provenance.settings.channels:
        if file := provenance.inputs.get(name):
            volume = Source.parse(file.file).volume
            scans[name] = f"{file.sha256}" if volume is None else f"{file.sha256}:{volume}"
    return scans


def replaced_scans(then: Scans, now: Scans) -> list[str]:
    """The channels that have another scan now. One may be added, dropped, renamed or swapped."""
    gone = [name for name, scan in then.items() if scan not in now.values()]
    return gone if len(gone) == len(then) else [name for name in gone if name in now]


def read_on_reference(image: Image, folder: PatientFolder, then: Scans) -> tuple[np.ndarray, bool]:
    """An image that was drawn on the reference of `then`, and whether it had to be resampled.

    Raises:
        ScanError: If it cannot be read, or fits no channel now.
    """
    placements = read_placements(folder)
    reference = next(iter(placements))
    drawn_on = next(iter(then), reference)
    has_moved = drawn_on in placements and placements[drawn_on].was_moved
    if not has_moved and image.grid.matches(placements[reference].grid):
        return image.read_labels().data, False
    placed = place_mask("review", image.source, placements, drawn_on if has_moved else None)
    return placed.labels, True


def renumbered(
    values: np.ndarray, then: Sequence[str], now: Sequence[str]
) -> tuple[np.ndarray, list[str]]:
    """The values as today's classes, and the classes in it that are none now. Those become 0."""
    if list(then) == list(now):
        return values.astype(np.uint8, copy=False), []
    today = np.where(values == BACKGROUND_SCRIBBLE, values, 0).astype(np.uint8)
    lost = []
    for value, name in enumerate(then, start=1):
        if name in now:
            today[values == value] = now.index(name) + 1
        elif (values == value).any():
            lost.append(name)
    return today, lost
