"""The volumes that a page's viewer steps through, packed to fit the page."""

import base64
import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from liftseg_med.report.slice_images import data_uri, jpeg

BUDGET = 2_000_000  # characters, which leaves the rest of a 3 MB page to the other pictures
MOST_VOXELS = 5_000_000  # a volume; a phone's canvas holds this many
QUALITIES = (82, 65, 50)
JPEG_BLOCK = 8


def pack(
    grays: Mapping[str, np.ndarray],
    masks: Mapping[str, np.ndarray],
    spacing: Sequence[float],
    start: Sequence[int],
) -> dict[str, Any]:
    """Scans become JPEG sheets of their slices; labels are kept exactly.

    What is too large is thinned along its finest axis, until it fits.
    """
    shape, steps = np.array(next(iter(grays.values())).shape), np.ones(3, int)
    while True:
        thin = tuple(slice(None, None, step) for step in steps)
        kept = -(-shape // steps)
        if kept.prod() <= MOST_VOXELS:
            labels = {name: _deflated(mask[thin]) for name, mask in masks.items()}
            tile = (-(-kept[1:] // JPEG_BLOCK) * JPEG_BLOCK).tolist()
            sheets = {name: _sheet(gray[thin], tile) for name, gray in grays.items()}
            for quality in QUALITIES:
                scans = {name: data_uri(jpeg(sheet, quality)) for name, sheet in sheets.items()}
                if sum(map(len, (*scans.values(), *labels.values()))) <= BUDGET:
                    return {
                        "shape": kept.tolist(),
                        "spacing": (steps * spacing).tolist(),
                        "thinned": bool((steps > 1).any()),
                        "start": (np.array(start) // steps).tolist(),
                        "tile": tile,
                        "scans": [*scans.items()],
                        "labels": labels,
                    }
        steps[np.where(kept > 1, steps * spacing, np.inf).argmin()] += 1


def _sheet(volume: np.ndarray, tile: list[int]) -> np.ndarray:
    columns = math.ceil(math.sqrt(len(volume)))
    rows = math.ceil(len(volume) / columns)
    room = np.subtract([rows * columns, *tile], volume.shape)
    tiles = np.pad(volume, [(0, extra) for extra in room], mode="edge")
    return tiles.reshape(rows, columns, *tile).swapaxes(1, 2).reshape(rows * tile[0], -1)


def _deflated(labels: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(labels.astype(np.uint8).tobytes(), 4)).decode()
