"""Whether each channel is what it is called, by how tissue looks on it.

Only channels with a usual name are judged. docs/inputs.md has the measures. On real scans:

- The skew of T2 and ADC is over 0.18, and that of all others under 0.09.
- FLAIR correlates with T2 by over 0.17, T1 with T2 by under -0.27, and ADC with DWI by under -0.13.
- The enhancement of T1c is over 0.58, and that of T1 under 0.41 in 9 of 11.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import product

import numpy as np

from liftseg_med.prepare.tissue import Tissue

BRIGHT_FLUID = {"t2": "a T2", "adc": "an ADC map"}
DARK_FLUID = {"flair": "a FLAIR", "dwi": "a DWI", "t1c": "a T1", "t1": "a T1"}
T1 = ("t1c", "t1")

TILE_MM = 35  # a lesion fills few tiles, so the median tile shows healthy brain
# Of `Appearance.fluid`. Between the two, a scan may be of either kind.
CLEARLY_BRIGHT = 0.22
CLEARLY_DARK = 0.05
BRIGHTEST_ON_DWI = 0.13
CLEAR_FLUID_DIFFERENCE = 0.12
CLEAR_CORRELATION = 0.15
CLEAR_CORTEX_DIFFERENCE = 0.05
LEAST_ADC_OF_FLUID = 1.8  # over that of tissue
LEAST_ENHANCEMENT = 0.5


class Appearance:
    """Measures of the channels' contrast, which no change of scale alters."""

    def __init__(self, tissue: Tissue) -> None:
        self.tissue = tissue
        self.channels = tissue.channels

    @cached_property
    def _tile_percentiles(self) -> dict[str, np.ndarray]:
        """For each channel, the 5th, 50th and 95th percentile of T tiles, shaped (3, T)."""
        grid = self.tissue.grid
        steps = [max(round(TILE_MM / size), 1) for size in grid.spacing]
        spans = [
            [slice(start, start + step) for start in range(0, length, step)]
            for length, step in zip(grid.mask.shape, steps, strict=True)
        ]
        percentiles = {}
        for name, channel in self.channels.items():
            tiles = [channel[box][np.isfinite(channel[box])] for box in product(*spans)]
            least = 0.3 * max(len(tile) for tile in tiles)
            filled = [tile for tile in tiles if len(tile) > least]
            percentiles[name] = np.array([np.percentile(tile, [5, 50, 95]) for tile in filled]).T
        return percentiles

    def fluid(self, name: str) -> float:
        """The histogram's skew, from −1 to 1. Sulci make it positive if fluid is bright."""
        dark, middle, bright = self._tile_percentiles[name]
        return float(np.median((dark + bright - 2 * middle) / (bright - dark + 1e-6)))

    def bright_over_tissue(self, name: str) -> float:
        _, middle, bright = self._tile_percentiles[name]
        return float(np.median(bright / middle.clip(min=1e-6)))

    def correlation(self, name: str, other: str) -> float:
        """In gray and white matter, which are told from fluid by the other, where it is bright."""
        one, two = self.channels[name], self.channels[other]
        low, high = np.percentile(two[np.isfinite(two)], [2, 65])
        in_tissue = (two > low) & (two < high) & (one > 0.7) & (one < 1.4)
        if np.count_nonzero(in_tissue) < 100 or not np.ptp(one[in_tissue]) * np.ptp(two[in_tissue]):
            return 0
        return float(np.corrcoef(one[in_tissue], two[in_tissue])[0, 1])

    def cortex(self, name: str) -> float:
        """How much brighter the cortex is than the white matter below it."""
        channel, depth = self.channels[name], self.tissue.depth
        outer, inner = (
            np.append(channel[layer & np.isfinite(channel)], 1)
            for layer in (depth < 8, (depth > 14) & (depth < 26))
        )
        return float(np.percentile(outer, 60) - np.median(inner))

    def enhancement(self, name: str) -> float:
        """How far the brightest half percent passes white matter, in its contrast to gray."""
        # The lower brain is left out, where a loose mask takes in fat.
        upper = slice(len(self.tissue.depth) * 2 // 5, None)
        values = self.channels[name][upper][self.tissue.depth[upper] > 6]
        values = values[np.isfinite(values)]
        if not len(values):
            return np.inf
        gray, white, brightest = np.percentile(values, [25, 85, 99.5])
        return float((brightest - white) / (white - gray + 1e-6))


def find_swap(appearance: Appearance) -> tuple[str, str] | None:
    """Two channels of which each looks as the other should."""
    bright = [name for name in appearance.channels if name in BRIGHT_FLUID]
    dark = [name for name in appearance.channels if name in DARK_FLUID]
    for one, other in product(bright, sorted(dark, key=appearance.fluid, reverse=True)):
        is_reversed = appearance.fluid(other) - appearance.fluid(one) > CLEAR_FLUID_DIFFERENCE
        if (
            is_reversed
            and appearance.fluid(one) < CLEARLY_BRIGHT
            and appearance.fluid(other) > CLEARLY_DARK
        ):
            return one, other

    for t1 in (name for name in T1 if name in dark and "flair" in dark):
        if _has_true_t2(appearance):
            if _looks_like_t1(appearance, "flair") and _looks_like_flair(appearance, t1):
                return t1, "flair"
        elif appearance.cortex(t1) - appearance.cortex("flair") > CLEAR_CORTEX_DIFFERENCE:
            return t1, "flair"
    return None


def warnings(appearance: Appearance) -> Iterator[tuple[str, str]]:
    """Each channel that looks like something else, with cause and remedy to follow its file."""
    for name in appearance.channels:
        if warning := _warning(appearance, name):
            yield name, warning


def _warning(appearance: Appearance, name: str) -> str | None:
    if name in BRIGHT_FLUID and appearance.fluid(name) < CLEARLY_DARK:
        return f"does not look like {BRIGHT_FLUID[name]}: fluid is dark on it. Check the file"
    if name == "dwi" and appearance.fluid(name) > BRIGHTEST_ON_DWI:
        return (
            "looks like a b = 0 volume or an ADC map: fluid is bright on it. Give the "
            "diffusion-weighted volume, or the whole series with its b-values"
        )
    if name in DARK_FLUID and appearance.fluid(name) > CLEARLY_BRIGHT:
        return f"does not look like {DARK_FLUID[name]}: fluid is bright on it. Check the file"

    if name == "adc" and _is_t2_weighted(appearance):
        return (
            "looks like a T2 or a b = 0 volume: its tissue is brighter where the DWI's is. Give "
            "the ADC map, or the whole series with its b-values"
        )
    if name == "flair" and _has_true_t2(appearance) and _looks_like_t1(appearance, name):
        return "looks like a T1: white matter is brighter than gray on it. Check the file"
    if name in T1 and _has_true_t2(appearance) and _looks_like_flair(appearance, name):
        return "does not look like a T1: gray matter is brighter than white on it. Check the file"
    if name == "t1c" and appearance.enhancement(name) < LEAST_ENHANCEMENT:
        return (
            "looks like a T1 without contrast agent: not even vessels enhance. Give the scan "
            "after contrast, or an enhancing part will be missed"
        )
    return None


def _has_true_t2(appearance: Appearance) -> bool:
    return "t2" in appearance.channels and appearance.fluid("t2") >= CLEARLY_DARK


def _looks_like_t1(appearance: Appearance, name: str) -> bool:
    return appearance.correlation(name, "t2") < -CLEAR_CORRELATION


def _looks_like_flair(appearance: Appearance, name: str) -> bool:
    return appearance.correlation(name, "t2") > CLEAR_CORRELATION / 2


def _is_t2_weighted(appearance: Appearance) -> bool:
    """Of the ADC. A DWI shares its T2 weighting with such a scan, but falls as a true ADC rises."""
    if "dwi" not in appearance.channels or appearance.fluid("dwi") > BRIGHTEST_ON_DWI:
        return False
    is_faint = appearance.bright_over_tissue("adc") < LEAST_ADC_OF_FLUID
    return appearance.correlation("dwi", "adc") > (0 if is_faint else CLEAR_CORRELATION)
