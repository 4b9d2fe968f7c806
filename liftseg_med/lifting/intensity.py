"""Intensities in units that mean the same on every scanner."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.volume import Box

SAMPLES = 15_000
FEWEST_SAMPLES = 50
LEAST_SPREAD = 0.03  # of the intensity: real tissue varies more, even without noise
MAD_TO_SD = 1.4826
TUKEY_CUTOFF = 2.5  # in robust SDs: lesions, vessels and CSF get no say in the bias field
FIT_ROUNDS = 8


def center_and_spread(values: np.ndarray) -> tuple[float, float]:
    """The median, and the median absolute deviation scaled to a standard deviation."""
    center = np.median(values)
    spread = MAD_TO_SD * np.median(np.abs(values - center))
    return float(center), float(spread or values.std() or 1)


@dataclass(frozen=True)
class Baseline:
    """What a channel looks like in healthy tissue: a bias field, and the scatter around it."""

    floor: float  # the intensity of no signal
    log_field: list[float]  # a quadratic's coefficients, over a box that spans −1 to 1
    center: float
    spread: float

    def z(self, image: np.ndarray, box: Box = (slice(None),) * 3) -> np.ndarray:
        """Robust z-scores of a part of the image, which may be finer than the one fitted."""
        axes = np.ix_(*(axis[part] for axis, part in zip(_axes(image.shape), box, strict=True)))
        # Summed from the smallest arrays up, so that few additions cover the whole volume.
        terms = sorted(zip(_quadratic_terms(axes), self.log_field, strict=True), key=_size)
        field = np.exp(sum(term * coefficient for term, coefficient in terms))
        return ((image[box] - self.floor) / field - self.center) / self.spread


def fit_baseline(image: np.ndarray, healthy: np.ndarray) -> Baseline:
    """Fit the bias field to the log intensity of the commonest tissue."""
    indices = np.flatnonzero(healthy & np.isfinite(image))
    if len(indices) < FEWEST_SAMPLES:
        raise ScanError("The channels share almost no brain. Check the scans and the mask.")
    picked = np.random.default_rng(0).choice(indices, SAMPLES)
    values = image.ravel()[picked].astype(float)
    darkest, dark = np.percentile(values, [0.1, 10]).tolist()
    floor = darkest if dark <= 0 else 0.0  # z-scores, say: their dark end is the zero
    values -= floor
    logs = np.log(values.clip(1e-3 * values.mean() or 1))

    where = np.unravel_index(picked, image.shape)
    at = [axis[i] for axis, i in zip(_axes(image.shape), where, strict=True)]
    design = np.array(np.broadcast_arrays(*_quadratic_terms(at)), float).T
    residual = logs - np.median(logs)
    for _ in range(FIT_ROUNDS):
        scaled = residual / (TUKEY_CUTOFF * center_and_spread(residual)[1])
        weighted = design.T * np.maximum(1 - scaled**2, 0) ** 2
        fit = np.linalg.lstsq(weighted @ design, weighted @ logs, rcond=1e-8)[0]
        residual = logs - design @ fit
    center, spread = center_and_spread(np.exp(residual))
    return Baseline(floor, fit.tolist(), center, max(spread, LEAST_SPREAD))


def _axes(shape: tuple[int, ...]) -> list[np.ndarray]:
    return [((2 * np.arange(n) + 1) / n - 1).astype(np.float32) for n in shape]


def _quadratic_terms(coordinates: Sequence[np.ndarray]) -> list[np.ndarray]:
    one = np.ones(1, np.float32)
    return [a * b for a, b in combinations_with_replacement([one, *coordinates], 2)]


def _size(term: tuple[np.ndarray, float]) -> int:
    return term[0].size
