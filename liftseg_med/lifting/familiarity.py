"""Whether a model was fitted on a scan, and whether it was fitted on any like it."""

import hashlib
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import ndimage

from liftseg_med import morphology
from liftseg_med.learner.coarse_grid import CoarseGrid
from liftseg_med.learner.inputs import Image
from liftseg_med.settings.model_description import Traits

# Models store signatures, so nothing that goes into one may change.
SIGNATURE_BITS = 256
LATTICE_MM = np.arange(-72, 73, 6)
DETAIL_MM = (2, 5)  # the band of gyri, in which no two brains are alike
SAME_SCAN_SHARE = 0.8  # of the bits; those of different patients agree by about half

# How far beyond the range of the fitted scans a scan may lie. The margins are those for 5 scans:
# fewer show less of their range, and more show more.
SPACING_FACTOR = 1.6
SKEW_MARGIN = 0.3
CORRELATION_MARGIN = 0.45


def traits_of(image: Image) -> Traits:
    grid = CoarseGrid.of(image)
    channels = [morphology.downsample(channel, grid.factors) for channel in image.channels]
    values = np.array([grid.column(channel) for channel in channels], float)
    dark, bright = np.percentile(values, [5, 95], axis=1)
    skews = (bright + dark) / np.maximum(np.abs(bright) + np.abs(dark), 1e-6)
    correlations = [_correlation(*pair) for pair in combinations(values.clip(-3, 3), 2)]
    finest, middle, coarsest = sorted(round(size, 2) for size in image.spacing)
    return Traits(
        signatures=[_signature(channel, grid) for channel in channels],
        spacing=(finest, middle, coarsest),
        skews=skews.round(2).tolist(),
        correlations=np.round(correlations, 2).tolist(),
    )


def are_same_scans(one: Traits, other: Traits) -> bool:
    """Whether any channel shows the same head, however it was stored, scaled or cropped."""
    one, other = one.without(other.lacks), other.without(one.lacks)
    pairs = zip(one.signatures, other.signatures, strict=True)
    differing = [(int(a, 16) ^ int(b, 16)).bit_count() for a, b in pairs if int(a, 16)]
    return any(count <= (1 - SAME_SCAN_SHARE) * SIGNATURE_BITS for count in differing)


def differences(scan: Traits, known: Sequence[Traits], channels: Sequence[str]) -> list[str]:
    """In words, each way in which a scan is unlike all the known ones."""
    found = []
    spacings = np.array([traits.spacing for traits in known])
    finest, coarsest = spacings.min(axis=0), spacings.max(axis=0)
    if (scan.spacing > coarsest * SPACING_FACTOR).any() or (
        scan.spacing < finest / SPACING_FACTOR
    ).any():
        usual = _as_size(np.median(spacings, axis=0).tolist())
        found.append(f"its voxels are {_as_size(scan.spacing)}, and theirs about {usual}")

    odd_skews = _outside(scan.skews, [traits.skews for traits in known], SKEW_MARGIN)
    odd = [name for name, is_odd in zip(channels, odd_skews, strict=True) if is_odd]
    usual_correlations = [traits.correlations for traits in known]
    odd_pairs = _outside(scan.correlations, usual_correlations, CORRELATION_MARGIN)
    for pair, is_odd in zip(combinations(channels, 2), odd_pairs, strict=True):
        if is_odd and not set(pair) & set(odd):
            odd.append(" or ".join(pair))
    if odd:
        found.append(f"the contrast of {' and of '.join(odd)} differs")
    return found


def _signature(channel: np.ndarray, grid: CoarseGrid) -> str:
    """The signs of fixed random projections of the brain's detail, as hexadecimal digits.

    The share of bits in which two signatures agree follows the correlation of their scans.
    """
    inside = grid.mask.astype(np.float32)
    clipped = channel.clip(-3, 3) * inside
    # Blurred within the mask, so that its edge, which all brains share, is no detail.
    fine, wide = (grid.blur(clipped, mm) / (grid.blur(inside, mm) + 1e-3) for mm in DETAIL_MM)
    detail = (fine - wide) * morphology.erode(grid.mask, grid.spacing, 6)

    center = np.argwhere(grid.mask).mean(axis=0)
    axes = [middle + LATTICE_MM / size for middle, size in zip(center, grid.spacing, strict=True)]
    samples = ndimage.map_coordinates(detail, np.meshgrid(*axes), order=1, mode="nearest").ravel()
    # From a hash, since NumPy does not promise to keep its random streams.
    stream = hashlib.shake_128(b"liftseg-med").digest(SIGNATURE_BITS * samples.size // 8)
    chosen = np.unpackbits(np.frombuffer(stream, np.uint8)).reshape(SIGNATURE_BITS, -1)
    projections = 2 * (chosen @ samples) - samples.sum()
    return np.packbits(projections > 1e-3).tobytes().hex()


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    """Pearson's, but 0 if either is constant."""
    one, other = one - one.mean(), other - other.mean()
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) or 1))


def _outside(values: list[float], known: list[list[float]], margin: float) -> np.ndarray:
    margin *= (5 / len(known)) ** 0.25
    return (values < np.min(known, axis=0) - margin) | (values > np.max(known, axis=0) + margin)


def _as_size(spacing: Sequence[float]) -> str:
    return " x ".join(f"{size:.2g}" for size in spacing) + " mm"
