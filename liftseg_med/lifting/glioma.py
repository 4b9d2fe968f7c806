"""Glioma from T1c, T2 and FLAIR: find the lesion, outline it, then its core, then its classes.

Levels are robust z-scores of healthy brain. docs/recipes.md explains the steps.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from liftseg_med import morphology
from liftseg_med.lifting.intensity import Baseline, fit_baseline
from liftseg_med.lifting.outlines import enclosure, filled, otsu, outline
from liftseg_med.lifting.scan import Scan, ramp
from liftseg_med.lifting.symmetry import find_midline, mirror
from liftseg_med.morphology import Spacing
from liftseg_med.volume import bounding_box, uncrop

FLAIR_WEIGHT = 0.75  # FLAIR shows edema best; T2 adds cores that FLAIR suppresses
CSF_GUARD_Z = 0.35  # T2 may add this much at most, or CSF would pass

SEARCH_VOXEL_MM = 2
SEARCH_BLUR_MM = 3  # wider than cortex and the ventricles' bright lining
ABNORMAL_Z = 1.2  # blurred healthy tissue seldom passes it
BRIGHTEST_Z = 5  # beyond this, brighter is no more abnormal
SYMMETRIC_Z = 3  # no healthy structure is brighter, so a lesion's own twin cannot hide it
# A region is a lesion if its excess over the other side, summed over its volume, is plain; or if
# that is less, but its peak is higher than healthy tissue's ever is.
PLAIN_EXCESS_Z_ML, LEAST_EXCESS_Z_ML, LEAST_PEAK_Z = 40, 4, 3.5
LONE_SLICE_MM = 20  # a single slice stands for a lesion this deep
SEED_EXCESS_Z = 0.7
SEED_SHARE = 0.75  # of a lesion's peak
HALO_MM = 6  # around a lesion, tissue is not yet healthy

EDGE_SHARE = 0.38  # of the lesion's level: a blurred edge lies a little under half way up
TWIN_WEIGHT = 0.5  # what is bright on the healthy side is mostly anatomy
FADE_Z = 1.2  # for each lesion radius from the seed, it takes this much more to belong
REACH_MM = 30

RIM_BLUR_MM = 0.5  # quiets single voxels, and spares a rim of 1 mm
ENHANCING_SHARE = 0.3  # of the way from the lesion's unenhanced to its brightest T1c
LEAST_ENHANCING_Z = 1.3  # above white matter
FAINT_SHARE = 0.6  # inside the core, this share of that enhancement is enough
FLOW_VOID_Z = 1  # vessels enhance too, but their T2 and FLAIR add up to less
ENCLOSED = 0.75  # of all rays; a flat sheet stops half, and a closed rim all
CYST_Z = 1  # T2 over FLAIR: FLAIR suppresses free fluid, but not edema
LEAST_CORE_SHARE = 0.03  # a lesion with a smaller enhancing core is taken as low-grade
WEAK_CONTRAST_Z = 2


class Search(NamedTuple):
    """What the coarse search found, on its own grid."""

    baselines: dict[str, Baseline]
    seed: np.ndarray
    level: float  # the lesion's typical z
    radius_mm: float
    twin: np.ndarray  # the other side's healthy z


def lift(scan: Scan, outline_lam: float) -> dict[str, np.ndarray]:
    factors = morphology.block_factors(scan.spacing, scan.brain.shape, SEARCH_VOXEL_MM)
    search = _search(scan, factors)
    if not search.seed.any():
        return {}
    if search.level < WEAK_CONTRAST_Z:
        scan.warn(f"weak contrast: the lesion is only {search.level:.1f} SD above healthy brain")

    coarse_spacing = tuple(np.multiply(scan.spacing, factors))
    near = bounding_box(search.seed, margin=np.divide(REACH_MM, coarse_spacing))
    box = tuple(slice(s.start * f, s.stop * f) for s, f in zip(near, factors, strict=True))
    brain = scan.brain[box]
    z = {name: baseline.z(scan.channels[name], box) for name, baseline in search.baselines.items()}
    distance = morphology.depth(~search.seed[near], coarse_spacing)
    handicap = TWIN_WEIGHT * search.twin[near] + FADE_Z * distance / search.radius_mm
    handicap, distance = (morphology.enlarge(x, factors, brain.shape) for x in (handicap, distance))

    edge = EDGE_SHARE * search.level
    feature = scan.window("lesion", _brightness(z) - handicap, edge - 1, edge + 1)
    lesion = outline(feature * (distance < REACH_MM), brain, scan.spacing, outline_lam)
    lesion = filled(morphology.components_touching(lesion, distance == 0)) & brain
    if not lesion.any():
        return {}

    tight = bounding_box(lesion, margin=2)
    classes = _classes(scan, {n: v[tight] for n, v in z.items()}, lesion[tight], outline_lam)
    return {
        name: uncrop(uncrop(feature, tight, brain.shape), box, scan.brain.shape)
        for name, feature in classes.items()
    }


def _brightness(z: dict[str, np.ndarray]) -> np.ndarray:
    return z["flair"] + np.fmin(
        (1 - FLAIR_WEIGHT) * np.nan_to_num(z["t2"] - z["flair"]), CSF_GUARD_Z
    )


def _search(scan: Scan, factors: tuple[int, ...]) -> Search:
    """A large lesion bends the baseline, so fit it again without the lesion, twice."""
    spacing = tuple(np.multiply(scan.spacing, factors))
    images = {
        name: morphology.shrink(scan.channels[name], factors) for name in ("t1c", "t2", "flair")
    }
    healthy = brain = morphology.shrink(scan.brain, factors) > 0.5
    midline = find_midline(fit_baseline(images["t2"], brain).z(images["t2"]), brain, spacing)
    for last in (False, False, True):
        baselines = {name: fit_baseline(images[name], healthy) for name in ("t2", "flair")}
        z = {name: baseline.z(images[name]) for name, baseline in baselines.items()}
        clipped = np.nan_to_num(_brightness(z)).clip(-1, BRIGHTEST_Z)
        blurred = morphology.smooth(clipped, spacing, SEARCH_BLUR_MM)
        twin = mirror(ndimage.maximum_filter(blurred, 3), midline)
        excess = (blurred - twin.clip(ABNORMAL_Z, SYMMETRIC_Z)).clip(0)
        lesions, seed = _lesions(blurred, excess, spacing, strict=last)
        if not seed.any():
            return Search(baselines, seed, 0, 0, twin)
        healthy = brain & ~morphology.dilate(morphology.fill_holes(lesions, 0), spacing, HALO_MM)

    baselines["t1c"] = fit_baseline(images["t1c"], healthy)
    clear = lesions & (excess > SEED_EXCESS_Z)
    level = float(np.median(blurred[clear]))
    radius = (1000 * clear.sum() * _voxel_ml(clear, spacing) * 3 / (4 * np.pi)) ** (1 / 3)
    one_sided = morphology.dilate(lesions & (excess > 0), spacing, HALO_MM)
    twin = mirror(np.where(one_sided, 0, blurred.clip(0, SYMMETRIC_Z)), midline)
    return Search(baselines, seed, level, radius, twin)


def _lesions(
    blurred: np.ndarray, excess: np.ndarray, spacing: Spacing, strict: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The bright regions that the other side does not explain, and the heart of each.

    Until the baseline is free of it a lesion looks fainter than it is, so a suspect is enough.
    """
    parts, _ = morphology.connected_components(blurred > ABNORMAL_Z)
    totals = np.bincount(parts.ravel(), excess.ravel()) * _voxel_ml(parts, spacing)
    lesions, seed = np.zeros((2, *parts.shape), bool)
    for number in np.flatnonzero(totals > LEAST_EXCESS_Z_ML / (1 if strict else 2)):
        part = parts == number
        clear = part & (excess > SEED_EXCESS_Z)
        suffices = not strict or totals[number] > PLAIN_EXCESS_Z_ML
        if clear.any() and (suffices or blurred[clear].max() > LEAST_PEAK_Z):
            lesions |= part
            seed |= clear & (blurred > SEED_SHARE * np.percentile(blurred[clear], 90))
    return lesions, seed


def _voxel_ml(image: np.ndarray, spacing: Spacing) -> float:
    return float(np.prod(np.where(np.equal(image.shape, 1), LONE_SLICE_MM, spacing))) / 1000


def _classes(
    scan: Scan, z: dict[str, np.ndarray], lesion: np.ndarray, outline_lam: float
) -> dict[str, np.ndarray]:
    spacing = scan.spacing
    t1c = np.where(lesion, z["t1c"], np.nan)
    plain, brightest = np.percentile(np.nan_to_num(t1c[lesion]), [30, 98])
    rise = max(ENHANCING_SHARE * (brightest - plain), LEAST_ENHANCING_Z - plain, 0.5)
    denoised = np.where(
        lesion, morphology.smooth(np.nan_to_num(z["t1c"]), spacing, RIM_BLUR_MM), np.nan
    )
    rim = scan.window("rim", denoised, plain + 0.4 * rise, plain + 1.6 * rise)
    rim *= ramp(np.nan_to_num(z["flair"] + z["t2"]), FLOW_VOID_Z - 1, FLOW_VOID_Z + 1)

    core = _core(rim, z, lesion, spacing, outline_lam)
    rise *= FAINT_SHARE
    faint = scan.window("enhancing", t1c, plain + 0.2 * rise, plain + 1.8 * rise)
    enhancing = np.maximum(faint * core, rim * morphology.dilate(core, spacing, 1.5))

    core_map = core.astype(np.float32)
    if core.sum() < LEAST_CORE_SHARE * lesion.sum():
        # Solid low-grade tumor holds more water than the edema around it: T2 up, T1 down.
        water = morphology.smooth(np.nan_to_num(z["t2"] - z["t1c"]), spacing, 2)
        split = otsu(water[lesion])
        solid = scan.window("nonenhancing", np.where(lesion, water, np.nan), split - 1, split + 1)
        core_map = np.maximum(core_map, solid)
    return {
        "necrosis": core_map * (1 - enhancing),
        "edema": lesion * (1 - core_map) * (1 - enhancing),
        "enhancing": enhancing,
    }


def _core(
    rim: np.ndarray, z: dict[str, np.ndarray], lesion: np.ndarray, spacing: Spacing, lam: float
) -> np.ndarray:
    """What enhances, what the enhancement encloses, and the cysts that adjoin them."""
    inside = ramp(
        morphology.smooth(enclosure(rim > 0.5), spacing, 1), ENCLOSED - 0.2, ENCLOSED + 0.2
    )
    # Steepened, or the many faint voxels would lower the class's mean and so drown a small nodule.
    core = outline(ramp(np.maximum(rim, inside), 0.25, 0.75), np.ones_like(lesion), spacing, lam)
    fluid = ramp(
        morphology.smooth(np.nan_to_num(z["t2"] - z["flair"]), spacing, 1), CYST_Z - 1, CYST_Z + 1
    )
    cysts = outline(fluid * lesion, lesion, spacing, lam)
    return morphology.fill_holes(morphology.components_touching(core | cysts, core), 0) & lesion
