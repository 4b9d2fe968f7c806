"""Measuring how an outline lies on a scan. stages/fit/outlines.py judges the measures."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from liftseg_med import morphology
from liftseg_med.learner.coarse_grid import CoarseGrid
from liftseg_med.learner.inputs import Image
from liftseg_med.records.outline import OnChannel, Outline
from liftseg_med.volume import bounding_box

LARGEST_Z = 6
SHELL_MM = 3  # on either side of the outline's edge
PATCH_BLUR_MM = 4
PATCH_ML = 4
PATCH_DEPTH_MM = 8  # nearer to the surface, a loose brain mask has bright patches
FRINGE_MM = 8  # around the outline, where raters differ
LONGEST_GAP_MM = 21
LEAST_FACE_MM2 = 150
BEYOND_MM = 4  # how far past a flat end the lesion must go on
STILL_LESION = 0.7  # of its contrast


def measure_outline(
    image: Image, names: Sequence[str], labels: np.ndarray, is_ignored: np.ndarray
) -> Outline:
    """`names` are those of the image's channels. The other two are shaped like its mask."""
    lesion = (labels > 0) & image.mask
    healthy = image.mask & ~lesion & ~is_ignored
    left = _patches_left(image, healthy, lesion)
    share = np.bincount(labels[lesion], minlength=1).max() / np.count_nonzero(image.mask)
    if not (lesion.any() and healthy.any()):
        blank = [OnChannel(0, 0, 0, *patches) for patches in left]
        return Outline(dict(zip(names, blank, strict=True)), float(share), skipped=0, cut=0)

    elsewhere = [np.abs(channel[healthy][::7]).mean() for channel in image.channels]
    box = bounding_box(lesion, np.divide(BEYOND_MM + 1, image.spacing))
    lesion, healthy = lesion[box], healthy[box]
    channels = image.channels[:, *box].clip(-LARGEST_Z, LARGEST_Z)
    shell_mm = max(SHELL_MM, 1.01 * sorted(image.spacing)[1])
    inner = lesion & morphology.dilate(healthy, image.spacing, shell_mm)
    outer = healthy & morphology.dilate(lesion, image.spacing, shell_mm)
    measured = [
        OnChannel(
            inside=float(np.median(z[lesion])),
            edge=float(z[inner].mean() - z[outer].mean()) if outer.any() else 0,
            unusual=float(np.abs(z[lesion]).mean() / max(usual, 1e-3)),
            darkest_left=darkest,
            brightest_left=brightest,
        )
        for z, usual, (darkest, brightest) in zip(channels, elsewhere, left, strict=True)
    ]
    clearest = channels[np.argmax([abs(one.inside) for one in measured])]
    skipped, cut = [], []
    for axis, size in enumerate(image.spacing):
        drawn, blank, z = (np.moveaxis(one, axis, 0) for one in (lesion, healthy, clearest))
        skipped.append(_skipped(drawn, blank, size))
        cut.append(_cut(drawn, blank, z, size, np.prod(image.spacing) / size))
    by_name = dict(zip(names, measured, strict=True))
    return Outline(by_name, float(share), max(skipped), max(cut))


def _patches_left(
    image: Image, healthy: np.ndarray, lesion: np.ndarray
) -> list[tuple[float, float]]:
    """For each channel, the values that the darkest and the brightest PATCH_ML pass."""
    grid = CoarseGrid.of(image)
    depth = morphology.depth(np.pad(grid.mask, 1), grid.spacing)[1:-1, 1:-1, 1:-1]
    outlined = morphology.downsample(lesion, grid.factors) > 0
    known = (morphology.downsample(healthy, grid.factors) > 0.5) & ~outlined
    left = known & (depth > PATCH_DEPTH_MM)
    if outlined.any():
        left &= ~morphology.dilate(outlined, grid.spacing, FRINGE_MM)
    blocks = round(1000 * PATCH_ML / np.prod(grid.spacing))
    if np.count_nonzero(left) < 10 * max(blocks, 1):
        return [(0, 0)] * len(image.channels)
    found = []
    for channel in image.channels:
        coarse = morphology.downsample(channel, grid.factors).clip(-LARGEST_Z, LARGEST_Z)
        values = np.sort(grid.blur(coarse * known, PATCH_BLUR_MM)[left])
        found.append((float(values[blocks]), float(values[-1 - blocks])))
    return found


def _skipped(lesion: np.ndarray, healthy: np.ndarray, slice_mm: float) -> float:
    """The first axis runs across the slices, here and below."""
    drawn = np.flatnonzero(lesion.any(axis=(1, 2)))
    missing = sum(
        np.count_nonzero(lesion[below] & lesion[above] & healthy[below + 1 : above])
        for below, above in pairwise(drawn)
        if (above - below - 1) * slice_mm <= LONGEST_GAP_MM
    )
    return float(missing / np.count_nonzero(lesion))


def _cut(
    lesion: np.ndarray, healthy: np.ndarray, z: np.ndarray, slice_mm: float, pixel_mm2: float
) -> float:
    areas = lesion.sum(axis=(1, 2))
    steps = int(np.ceil(BEYOND_MM / slice_mm))
    largest = 0
    for index in np.flatnonzero(areas * pixel_mm2 >= LEAST_FACE_MM2):
        for sign in (-1, 1):
            beyond = index + sign * steps
            if not 0 <= beyond < len(areas) or areas[index + sign] > areas[index] / 10:
                continue
            face = lesion[index] & healthy[index + sign] & healthy[beyond]
            here, there = z[index][face].sum(), z[beyond][face].sum()
            if here * there > STILL_LESION * here**2:
                largest = max(largest, int(face.sum()))
    return float(largest / areas.max())
