"""More heads from a few: with other contrasts, tumors, poses, fields of view and slices."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from liftseg_med import morphology
from liftseg_med.prepare.brain.lattice import Lattice
from liftseg_med.volume import bounding_box
from tools.brain_trees.heads import FINE, FINE_MM, Head, Tumor

Rng = np.random.Generator


def altered(head: Head, contrast: str, is_sharp: bool, tumors: list[Tumor], rng: Rng) -> Head:
    """A random few of the changes below, to a head at FINE_MM of this contrast.

    One that is not sharp has had thick slices already.
    """
    if contrast == "t1":
        change = rng.choice([None, as_t2, as_t1c, as_dwi], p=[0.5, 0.24, 0.2, 0.06])
        head = change(head, rng) if change else head
    if rng.random() < 0.6:
        head = with_tumor(head, tumors[rng.integers(len(tumors))], rng)
    if rng.random() < 0.15:
        head = _with_dimmed_scalp(head, rng)
    if rng.random() < 0.25:
        head = defaced(head, rng)
    if rng.random() < 0.7:
        head = _turned(head, rng)
    head = _cropped(head, rng)
    if rng.random() < (0.6 if is_sharp else 0.25):
        head = with_slices(head, axis=rng.choice([0, 0, 1, 2]), mm=rng.uniform(3, 8))
    head = shaded(head, rng.uniform(0, 0.35), rng)
    scan = head.scan ** np.float32(np.exp(rng.uniform(-0.3, 0.3)))
    noise = rng.uniform(0, 0.05) * rng.standard_normal(scan.shape, np.float32)
    return replace(head, scan=np.abs(scan + noise))


def as_t2(t1: Head, rng: Rng) -> Head:
    """Within the skull, the darker on T1 the brighter. Outside it, muscle turns dark."""
    fluid = rng.uniform(1.8, 3.2)
    inner = np.interp(t1.scan, [0.25, 0.55, 0.85, 1.25], [fluid, 0.7 * fluid, 1.1, 0.75])
    outer = rng.uniform(0.4, 0.9) * t1.scan**1.4
    within = _soft(morphology.dilate(t1.brain > 0.5, FINE, rng.choice([1, 2, 3])), 0.8)
    return replace(t1, scan=(within * inner + (1 - within) * outer).astype(np.float32))


def as_t1c(t1: Head, rng: Rng) -> Head:
    """Patches of the dura and of the face enhance."""
    brain = t1.brain > 0.5
    dura = morphology.dilate(brain, FINE, 3) & ~morphology.erode(brain, FINE, 1)
    patches = _noise(brain.shape, 8, rng).clip(0, 2)
    gain = rng.uniform(0.3, 0.9) * patches * (_soft(dura, 0.7) + 0.5 * t1.scan * ~brain)
    return replace(t1, scan=t1.scan + gain)


def as_dwi(t1: Head, rng: Rng) -> Head:
    """Gray matter is the brightest, and next to nothing shows outside the brain."""
    inner = np.interp(t1.scan, [0.25, 0.8, 1.25], [0.3, 1.1, 0.85])
    scan = t1.brain * inner + (1 - t1.brain) * rng.uniform(0.05, 0.25) * t1.scan
    return replace(t1, scan=scan.astype(np.float32))


def with_tumor(head: Head, tumor: Tumor, rng: Rng) -> Head:
    """Paste one so that it reaches the brain's surface, and is cut off there."""
    depth = morphology.depth(head.brain > 0.5, head.spacing)
    near_surface = np.argwhere((depth > 3) & (depth < 15))
    corner = rng.choice(near_surface) - ndimage.center_of_mass(tumor.share)
    voxels = Lattice.of_voxels(head.scan.shape, head.spacing)
    origin = corner * head.spacing
    own = Lattice.of_voxels(tumor.share.shape, FINE)
    placed = Lattice(tuple(axis + at for axis, at in zip(own.axes, origin, strict=True)), FINE)
    share = placed.resample(tumor.share, voxels) * head.brain
    scan = head.scan + share * (placed.resample(tumor.scan, voxels) - head.scan)
    return replace(head, scan=scan, lesion=share)


def defaced(head: Head, rng: Rng) -> Head:
    z, y, _ = np.ogrid[tuple(slice(n) for n in head.scan.shape)]
    toward_chin = (y - z + 0 * head.brain).astype(np.float32)
    is_face = toward_chin > toward_chin[head.brain > 0.5].max() + rng.uniform(1, 8)
    return replace(head, scan=head.scan * ~is_face)


def with_slices(head: Head, axis: int, mm: float) -> Head:
    voxels = Lattice.of_voxels(head.scan.shape, head.spacing)
    axes, spacing = list(voxels.axes), list(voxels.spacing)
    axes[axis], spacing[axis] = np.arange(0, axes[axis][-1], mm), mm
    slices = Lattice(tuple(axes), tuple(spacing))
    # Half as wide a kernel, or slices would overlap.
    narrow = replace(slices, spacing=tuple(0.7 * h for h in spacing))
    arrays = [voxels.resample(array, narrow) for array in (head.scan, head.brain, head.lesion)]
    return Head(*arrays, slices.spacing)


def shaded(head: Head, strength: float, rng: Rng) -> Head:
    """By a smooth field, whose logarithm has this standard deviation."""
    return replace(head, scan=head.scan * np.exp(strength * _noise(head.scan.shape, 3, rng)))


def _with_dimmed_scalp(head: Head, rng: Rng) -> Head:
    """As by fat suppression, or by stripping that leaves a background."""
    outside = 1 - _soft(morphology.dilate(head.brain > 0.5, FINE, 2), 1)
    dimmed = head.scan.clip(max=rng.uniform(0.6, 1.2)) * rng.choice([1, 1, 0.6, 0])
    return replace(head, scan=head.scan + outside * (dimmed - head.scan))


def _turned(head: Head, rng: Rng) -> Head:
    """Mostly about the axis between the ears. It may be mirrored, and changes its size."""
    turn = Rotation.from_rotvec(rng.normal(0, [4, 4, 13]), degrees=True).as_matrix()
    zoom = np.exp(rng.uniform(-0.08, 0.12) + rng.uniform(-0.05, 0.05, 3))
    matrix = turn * zoom * [1, 1, rng.choice([-1, 1])]
    middle = (np.array(head.scan.shape) - 1) / 2
    offset = middle - matrix @ middle
    turned = partial(ndimage.affine_transform, matrix=matrix, offset=offset)
    masks = [turned(mask, order=0) for mask in (head.brain, head.lesion)]
    return Head(turned(head.scan, order=1), *masks, FINE)


def _cropped(head: Head, rng: Rng) -> Head:
    """The field of view may end near the brain, or show just a slab of it."""
    bottom, top = (extent := bounding_box(head.brain > 0.5)[0]).start, extent.stop
    chance = rng.random()
    if chance < 0.08:
        height = rng.uniform(25, 80) / FINE_MM
        bottom = rng.uniform(bottom + 10, top - height - 5)
        top = bottom + height
    elif chance < 0.5:
        bottom += rng.uniform(-20, 20) / FINE_MM
        top += rng.uniform(-8, 20) / FINE_MM
    else:
        return head
    kept = slice(max(round(bottom), 0), round(top))
    return Head(head.scan[kept], head.brain[kept], head.lesion[kept], FINE)


def _soft(mask: np.ndarray, mm: float) -> np.ndarray:
    return morphology.smooth(mask.astype(np.float32), FINE, mm)


def _noise(shape: tuple[int, ...], knots: int, rng: Rng) -> np.ndarray:
    """Normal noise at so many knots along each axis, and linear between them."""
    at_knots = Lattice.of_voxels((knots,) * 3, (1, 1, 1))
    voxels = Lattice(tuple(np.linspace(0, knots - 1, n) for n in shape), (0, 0, 0))
    return 1.5 * at_knots.resample(rng.standard_normal(at_knots.shape), voxels)
