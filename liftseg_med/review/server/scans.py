"""A channel as the page gets it: in 16 bits, from which it can tell each voxel's intensity."""

from dataclasses import dataclass

import numpy as np
from isal import isal_zlib

from liftseg_med.report.slice_images import display_window

TOP_LEVEL = 65535
MOST_WINDOWS = 16  # beyond the usual one. Outliers further out would leave it too few levels.


@dataclass(frozen=True)
class PackedScan:
    """Level 0 has no intensity, and level k has `lowest + (k - 1) * step`.

    Attributes:
        levels: Little-endian, and deflated.
        window: The levels that are usually black and white.
        is_clipped: Whether the lowest and the top level also stand for intensities beyond them.
    """

    levels: bytes
    lowest: float
    step: float
    window: tuple[float, float]
    is_clipped: bool

    def describe(self) -> dict[str, object]:
        return {
            "lowest": self.lowest,
            "step": self.step,
            "window": self.window,
            "isClipped": self.is_clipped,
        }


def pack_scan(data: np.ndarray, brain: np.ndarray) -> PackedScan:
    """Whole numbers stay exact, as long as 16 bits hold them."""
    black, white = map(float, display_window(data, brain))
    width = white - black or 1
    is_blank = np.isnan(data)
    known = np.where(is_blank, np.float32(0), data)
    lowest, highest = extremes = float(known.min()), float(known.max())
    step = 1.0
    if highest - lowest >= TOP_LEVEL or not np.array_equal(known, np.rint(known)):
        lowest = max(lowest, black - MOST_WINDOWS * width)
        highest = min(highest, white + MOST_WINDOWS * width)
        step = (highest - lowest or 1) / (TOP_LEVEL - 1)
    if black < 0:  # in z-scores, the air's 0 would be gray
        is_blank |= (known == 0) & ~brain

    known -= lowest
    known /= step
    levels = np.rint(known, out=known).clip(0, TOP_LEVEL - 1, out=known).astype("<u2") + 1
    levels[is_blank] = 0
    window = 1 + (black - lowest) / step, 1 + (black + width - lowest) / step
    packed = isal_zlib.compress(levels.tobytes(), 1)
    return PackedScan(packed, lowest, step, window, (lowest, highest) != extremes)
