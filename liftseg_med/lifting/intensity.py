"""Intensity normalization: robust z-scores, which mean the same on every scanner."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.morphology import even_sample
from liftseg_med.volume import Box

SAMPLE_PLACES = 80_000  # a brain fills about 40% of its box
MANY_SAMPLES = 2000
FEWEST_SAMPLES = 50
LEAST_SPREAD = 0.03  # of the intensity: real tissue varies more, even without noise
MAD_TO_SD = 1.4826
TUKEY_CUTOFF = 2.5  # in robust SDs: lesions, vessels and CSF get no weight in the bias field
FIT_ROUNDS = 8
WHOLE_IMAGE = (slice(None),) * 3


def center_and_spread(values: np.ndarray) -> tuple[float, float]:
    """The median, and the median absolute deviation scaled to a standard deviation.

    The spread is never 0: it falls back on the plain standard deviation, and then on 1.
    """
    center = np.median(values)
    spread = MAD_TO_SD * np.median(np.abs(values - center))
    return float(center), float(spread or values.std() or 1)


@dataclass(frozen=True)
class Baseline:
    """What a channel looks like in healthy tissue: a bias field, and the scatter around it.

    Attributes:
        floor: The intensity of no signal; 0 unless the scan has been shifted.
        log_field: The ten coefficients of the bias field's logarithm, a quadratic in coordinates
            that span −1 to 1 over the image.
        center: Healthy tissue's median once divided by the field; about 1.
        spread: Its robust standard deviation, likewise.
    """

    floor: float
    log_field: list[float]
    center: float
    spread: float

    def z(self, image: np.ndarray, box: Box = WHOLE_IMAGE) -> np.ndarray:
        """Robust z-scores of ``image[box]``, without its bias field. NaN stays NaN.

        The image may be finer than the one that was fitted, if it has the same extent.
        """
        field = self._bias_field(image.shape, box)
        return ((image[box] - self.floor) / field - self.center) / self.spread

    def _bias_field(self, shape: tuple[int, ...], box: Box) -> np.ndarray:
        axes = [axis[span] for axis, span in zip(_unit_axes(shape), box, strict=True)]
        terms = _quadratic_terms(np.ix_(*axes))
        weighted = [term * weight for term, weight in zip(terms, self.log_field, strict=True)]
        # Summed from the smallest arrays up, so that few additions cover the whole volume.
        return np.exp(sum(sorted(weighted, key=np.size)))


def fit_baseline(image: np.ndarray, healthy: np.ndarray) -> Baseline:
    """Fit a quadratic bias field to the commonest tissue, and measure the scatter around it.

    The fit is robust, so `healthy` may hold some lesion. NaN is left out. Raises ScanError if that
    leaves next to no voxels.
    """
    usable = healthy & np.isfinite(image)
    sampled = even_sample(usable, SAMPLE_PLACES)
    if len(sampled) < MANY_SAMPLES:
        sampled = np.flatnonzero(usable)
    if len(sampled) < FEWEST_SAMPLES:
        raise ScanError("The channels share almost no brain. Check the scans and the mask.")
    values = image.ravel()[sampled].astype(float)

    # A scan with many values under 0 has been shifted, as z-scores are: its dark end is the zero.
    darkest, lowest_decile = np.percentile(values, [0.1, 10]).tolist()
    floor = darkest if lowest_decile <= 0 else 0.0
    values -= floor
    least_value = 1e-3 * values.mean() or 1  # keeps the logarithm finite
    logs = np.log(values.clip(min=least_value))

    design = _design_matrix(sampled, image.shape)
    coefficients = _robust_fit(design, logs)
    corrected = np.exp(logs - design @ coefficients)
    center, spread = center_and_spread(corrected)
    return Baseline(floor, coefficients.tolist(), center, max(spread, LEAST_SPREAD))


def _robust_fit(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Solve ``design @ coefficients ≈ values`` by least squares, reweighted by Tukey's biweight."""
    residuals = values - np.median(values)
    for _ in range(FIT_ROUNDS):
        _, spread = center_and_spread(residuals)
        scaled = residuals / (TUKEY_CUTOFF * spread)
        weights = np.maximum(1 - scaled**2, 0) ** 2
        weighted = design.T * weights
        coefficients = np.linalg.lstsq(weighted @ design, weighted @ values, rcond=1e-8)[0]
        residuals = values - design @ coefficients
    return coefficients


def _design_matrix(flat_indices: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The quadratic's terms at N voxels of an image, shaped (N, 10)."""
    indices = np.unravel_index(flat_indices, shape)
    coordinates = [axis[index] for axis, index in zip(_unit_axes(shape), indices, strict=True)]
    columns = np.broadcast_arrays(*_quadratic_terms(coordinates))
    return np.array(columns, float).T


def _unit_axes(shape: tuple[int, ...]) -> list[np.ndarray]:
    """The voxel centers along each axis, with the image's edges at −1 and 1."""
    return [((2 * np.arange(n) + 1) / n - 1).astype(np.float32) for n in shape]


def _quadratic_terms(coordinates: Sequence[np.ndarray]) -> list[np.ndarray]:
    """1, z, y, x, z², zy, zx, y², yx and x², as arrays that broadcast together."""
    one = np.ones(1, np.float32)
    return [a * b for a, b in combinations_with_replacement([one, *coordinates], 2)]
