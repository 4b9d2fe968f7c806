"""Infarct and abscess, which share a core of restricted diffusion: DWI-bright and ADC-dark.

Levels are robust z-scores of healthy brain, and ADC is relative to healthy brain's, so that its
unit does not matter. docs/recipes.md explains the steps.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from liftseg_med import morphology
from liftseg_med.errors import ScanError
from liftseg_med.lifting.intensity import fit_baseline
from liftseg_med.lifting.outlines import filled, outline
from liftseg_med.lifting.scan import Scan, ramp
from liftseg_med.lifting.symmetry import find_midline, mirror

TISSUE_ADC = 1.3  # above this a voxel holds CSF or edema
SEED_Z = 4
SUSPECT_Z = 3
TWIN_MM = 4  # how far from its mirror image an artifact's twin may lie

# A seed needs this much evidence, in z. Asymmetry alone can give it, and so can a low ADC: signal
# that piles up beside air and bone is symmetric and shallow, and leaves the ADC normal.
LEAST_EVIDENCE = 6
MOST_ASYMMETRY = 6.5
DEEP_CREDIT, DEEP_MM = 2, 20  # no artifact lies this deep, so a symmetric spot is not ruled out
ADC_EVIDENCE = 10  # for each unit of relative ADC lost
FULLY_RESTRICTED = 0.6  # the relative ADC of an acute infarct
SURFACE_DOUBT, SURFACE_MM = 4, 10  # evidence lost at the surface, and the depth where none is
LEAST_SEED_SHARE = 0.1  # of a bright region; an artifact has only stray seeds

LEAST_EDGE_Z = 1.75
EDGE_SHARE = 0.25  # of the seeds' level
FADE_Z_PER_MM = 0.25

EDEMA_SHARE = 0.5  # of the edema's level: a blurred edge lies half way up
LEAST_EDEMA_Z = 1.5
CSF_ADC = (2.2, 2.9)  # edema has about twice the brain's ADC, and CSF four times
CAPSULE_MM = 3
EDEMA_REACH_MM = 40


class Restriction(NamedTuple):
    feature: np.ndarray
    relative_adc: np.ndarray
    healthy: np.ndarray


def lift_stroke(scan: Scan, outline_lam: float) -> dict[str, np.ndarray]:
    """Infarcts can be a few voxels wide, so no outline is taken before the final solve."""
    return {"infarct": _restriction(scan).feature}


def lift_abscess(scan: Scan, outline_lam: float) -> dict[str, np.ndarray]:
    """The pus with its capsule, and the T2-bright tissue around them that is not CSF."""
    feature, adc, healthy = _restriction(scan)
    spacing, brain = scan.spacing, scan.brain
    pus = filled(outline(feature, brain, spacing, outline_lam))
    if not pus.any():
        return {}
    distance = morphology.depth(~pus, spacing)
    t2 = fit_baseline(scan.channels["t2"], healthy).z(scan.channels["t2"])
    collar = (distance > CAPSULE_MM) & (distance <= 3 * CAPSULE_MM) & (adc < CSF_ADC[1])
    level = np.percentile(np.append(np.nan_to_num(t2[collar & brain]), 0), 75)
    edge = max(EDEMA_SHARE * level, LEAST_EDEMA_Z)
    wet = scan.window("edema", t2, edge - 1, edge + 1)

    edema = wet * (1 - ramp(adc, *CSF_ADC)) * (distance < EDEMA_REACH_MM)
    lesion = outline(np.maximum(edema, distance <= CAPSULE_MM), brain, spacing, outline_lam)
    lesion = filled(morphology.components_touching(lesion, pus))
    abscess = np.maximum(pus, (distance <= CAPSULE_MM) * (1 - wet))
    return {"abscess": abscess, "edema": lesion * (1 - abscess)}


def _restriction(scan: Scan) -> Restriction:
    spacing, brain, dwi = scan.spacing, scan.brain, scan.channels["dwi"]
    typical = np.nanmedian(scan.channels["adc"][brain])
    if not typical > 0:
        raise ScanError("adc: the brain's ADC is not positive. Give the map in physical units.")
    # Rounded, so that a change of unit cannot tip a voxel over a limit.
    adc = np.nan_to_num(scan.channels["adc"] / typical, nan=1).round(3)
    healthy = brain & (adc < TISSUE_ADC)
    for _ in range(2):  # a large infarct bends the first fit
        z = fit_baseline(dwi, healthy).z(dwi)
        known = np.nan_to_num(z, nan=-3)
        healthy &= ~morphology.dilate(
            morphology.smooth(known.clip(-1, 6), spacing, 3) > 2, spacing, 4
        )
    adc /= np.median(adc[healthy])

    seed = _seed(known, adc, brain, spacing)
    if not seed.any():
        return Restriction(np.zeros_like(adc), adc, healthy)
    edge = max(EDGE_SHARE * np.median(z[seed]), LEAST_EDGE_Z)
    faded = z - FADE_Z_PER_MM * morphology.depth(~seed, spacing)
    feature = scan.window("restricted", faded, edge - 1, edge + 1)
    return Restriction(feature * morphology.components_touching(feature > 0.25, seed), adc, healthy)


def _seed(
    z: np.ndarray, adc: np.ndarray, brain: np.ndarray, spacing: morphology.Spacing
) -> np.ndarray:
    nearby = ndimage.maximum_filter(z, [2 * int(TWIN_MM / h + 0.3) + 1 for h in spacing])
    twin = mirror(nearby, find_midline(z, brain, spacing)).clip(0)
    depth = morphology.depth(brain, spacing)
    evidence = (
        (z - twin).clip(DEEP_CREDIT * ramp(depth, SURFACE_MM, DEEP_MM), MOST_ASYMMETRY)
        + ADC_EVIDENCE * (1 - adc.clip(FULLY_RESTRICTED))
        - SURFACE_DOUBT * (1 - ramp(depth, 0, SURFACE_MM))
    )
    seed = (z > SEED_Z) & (evidence > LEAST_EVIDENCE)
    parts, count = morphology.connected_components(z > SUSPECT_Z)
    seeds = np.bincount(parts[seed], minlength=count + 1)
    return seed & (seeds > LEAST_SEED_SHARE * np.bincount(parts.ravel()))[parts]
