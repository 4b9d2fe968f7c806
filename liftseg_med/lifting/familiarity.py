"""How far to trust a model on a scan: whether it was fitted on that head, or on any like it."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy import ndimage

from liftseg_med import morphology
from liftseg_med.learner.coarse_grid import CoarseGrid
from liftseg_med.learner.inputs import Image
from liftseg_med.lifting.gyri import SAME_HEAD_SHARE, Gyri, likeness
from liftseg_med.morphology import Spacing
from liftseg_med.prepare.contrast import Appearance
from liftseg_med.prepare.tissue import Tissue
from liftseg_med.records.stage_records import TRAINING_SCORES
from liftseg_med.settings.model_description import Description, Subset, Traits, failed_regions

# Models store signatures, so nothing that goes into one may change.
SIGNATURE_BITS = 256
LATTICE_MM = np.arange(-72, 73, 6)
DETAIL_MM = (2, 5)  # the band of gyri, in which no two brains are alike
SAME_SCAN_SHARE = 0.8  # of the bits; those of different patients agree by about half

# How far beyond the range of the fitted scans a scan may lie. The margins are those for 5 scans:
# fewer show less of their range, and more show more.
SPACING_FACTOR = 1.6
FINE_MM = 1  # the learner looks no closer, so all finer voxels are alike to it
# Under 1% of BraTS patients lie beyond those of any 2 to 54 others by these.
FLUID_MARGIN = 0.36
SKEW_MARGIN = 0.68  # for models of formats 1 and 2, which know no better measure
CORRELATION_MARGIN = 0.65
USUAL_SPREAD = 0.15  # of healthy brain, over its intensity


def check_scan(
    image: Image, subset: Subset, description: Description, warn: Callable[[str], None]
) -> bool:
    """Warn of a scan that the model should not get. Returns whether it was fitted on this head."""
    traits, poses = describe_scan(image, subset.channels, description.preset.channels)
    is_known = any(is_same_head(traits, poses, known) for known in description.fitted_on)
    if is_known:
        warn(TRAINING_SCORES)
    narrowed = [known.without(traits.lacks) for known in description.fitted_on]
    comparable = [known for known in narrowed if known.lacks == traits.lacks]
    if unlike := differences(traits, comparable, subset.channels):
        warn(
            f"this scan is unlike those that the model was fitted on: {'; '.join(unlike)}. Check "
            "that each channel is what it is called, and look at the labels"
        )
    return is_known


def warnings_of_model(subset: Subset, description: Description) -> Iterator[str]:
    """What everyone who uses it with these channels must know."""
    if failed := failed_regions(subset.dice):
        means = ", ".join(f"{subset.dice[name]:.2f} for {name}" for name in failed)
        yield (
            f"the model failed its cross-validation, with a mean Dice of {means}. Do not rely on "
            "these labels"
        )
    if description.is_model_labelled:
        yield (
            "the model was fitted on liftseg-med's own labels, so its expected Dice is flattered, "
            "and its accuracy is not known. Score it against independent outlines"
        )


def describe_scan(
    image: Image, own: list[str], channels: list[str]
) -> tuple[Traits, list[list[str]]]:
    """The traits of an image that has its `own` of a model's channels, and each one's poses."""
    grid, gyri = CoarseGrid.of(image), Gyri(image)
    coarse = [morphology.downsample(channel, grid.factors) for channel in image.channels]
    values = np.array([grid.column(channel) for channel in coarse], float)
    dark, bright = np.percentile(values, [5, 95], axis=1)
    skews = (bright + dark) / np.maximum(np.abs(bright) + np.abs(dark), 1e-6)
    correlations = [_correlation(*pair) for pair in combinations(values.clip(-3, 3), 2)]
    traits = Traits(
        signatures=[_signature(channel, grid) for channel in coarse],
        spacing=_coarsest([image.spacing]),
        skews=skews.round(2).tolist(),
        correlations=np.round(correlations, 2).tolist(),
        lacks=[number for number, name in enumerate(channels) if name not in own],
        fluids=_fluids(coarse, image, grid),
        gyri=[gyri.signature(channel) for channel in range(len(own))],
    )
    return traits, [gyri.in_nearby_poses(channel) for channel in range(len(own))]


def with_copies(traits: Traits, spacings: Sequence[Spacing]) -> Traits:
    """For a scan whose augmented copies had these voxels."""
    return traits.model_copy(update={"coarsest_copy": _coarsest(spacings) if spacings else None})


def is_same_head(scan: Traits, poses: Sequence[Sequence[str]], known: Traits) -> bool:
    """Whether any channel shows the known head. `poses` are the scan's, from `describe_scan`."""
    their_gyri = dict(zip(known.channels, known.gyri, strict=False))
    for channel, own in zip(scan.channels, poses, strict=False):
        if likeness(own, their_gyri.get(channel)) >= SAME_HEAD_SHARE:
            return True
    # The very same scan is told without gyri too, as in a picture or by a model of format 2.
    pairs = zip(
        scan.without(known.lacks).signatures, known.without(scan.lacks).signatures, strict=True
    )
    differing = [(int(a, 16) ^ int(b, 16)).bit_count() for a, b in pairs if int(a, 16)]
    return any(count <= (1 - SAME_SCAN_SHARE) * SIGNATURE_BITS for count in differing)


def differences(scan: Traits, known: Sequence[Traits], channels: Sequence[str]) -> list[str]:
    """In words, each way in which a scan is unlike all the known ones."""
    found = []
    spacings = [traits.spacing for traits in known]
    copies = [traits.coarsest_copy for traits in known if traits.coarsest_copy]
    finest, coarsest = np.min(spacings, axis=0), np.max(spacings + copies, axis=0)
    is_coarser = (scan.spacing > np.maximum(coarsest, FINE_MM) * SPACING_FACTOR).any()
    is_finer = (np.maximum(scan.spacing, FINE_MM) < finest / SPACING_FACTOR).any()
    if is_coarser or is_finer:
        usual = _as_size(np.median(spacings, axis=0).tolist())
        found.append(f"its voxels are {_as_size(scan.spacing)}, and theirs about {usual}")

    if fluids := [traits.fluids for traits in known if traits.fluids and scan.fluids]:
        own, usual_values, margin = scan.fluids, fluids, FLUID_MARGIN
    else:
        own, usual_values, margin = scan.skews, [traits.skews for traits in known], SKEW_MARGIN
    # Mix-ups come in pairs, so beside one that is far off, all that are out of range are named.
    are_odd = _outside(own, usual_values, 0) & _outside(own, usual_values, margin).any()
    odd = [name for name, is_odd in zip(channels, are_odd, strict=True) if is_odd]
    usual_correlations = [traits.correlations for traits in known]
    odd_pairs = _outside(scan.correlations, usual_correlations, CORRELATION_MARGIN)
    for pair, is_odd in zip(combinations(channels, 2), odd_pairs, strict=True):
        if is_odd and not set(pair) & set(odd):
            odd.append(" or ".join(pair))
    if odd:
        found.append(f"the contrast of {' and of '.join(odd)} differs")
    return found


def _fluids(channels: list[np.ndarray], image: Image, grid: CoarseGrid) -> list[float]:
    """Empty for a picture or a slab, which has too little brain to tell."""
    relative = {str(n): np.exp(USUAL_SPREAD * z) for n, z in enumerate(channels)}
    inside = morphology.downsample(image.mask, grid.factors) > 0.5
    fluid = Appearance(Tissue.of(relative, inside, grid.spacing)).fluid if inside.any() else {}
    return [round(value, 2) for value in fluid.values()] if len(fluid) == len(channels) else []


def _coarsest(spacings: Sequence[Spacing]) -> tuple[float, float, float]:
    """Each in rising order, and the largest in each place."""
    finest, middle, coarsest = np.sort(spacings).max(axis=0).round(2).tolist()
    return finest, middle, coarsest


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
