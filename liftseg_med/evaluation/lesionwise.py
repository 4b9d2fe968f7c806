"""Dice lesion by lesion, as in BraTS 2023. It punishes the false specks that plain Dice ignores."""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import cc3d
import numpy as np

from liftseg_med.morphology import Spacing

REACH_MM = 3  # true parts that meet when each grows by this much are one lesion
LEAST_MM3 = 50  # a true lesion of no more than this is left out


@dataclass(frozen=True)
class TrueLesions:
    """A truth, divided into lesions once for any number of comparisons.

    Attributes:
        truth: The mask.
        zones: Each lesion's number, from 1, on the lesion and its surroundings.
        sizes: The voxels of each, by its number.
        counted: The numbers of those that are large enough.
    """

    truth: np.ndarray
    zones: np.ndarray
    sizes: np.ndarray
    counted: np.ndarray

    @classmethod
    def of(cls, truth: np.ndarray, spacing: Spacing) -> Self:
        zones, count = parts_of(_grown(truth, spacing))
        sizes = np.bincount(zones[truth], minlength=count + 1)
        return cls(truth, zones, sizes, np.flatnonzero(sizes * np.prod(spacing) > LEAST_MM3))

    def dice(self, found: np.ndarray) -> float:
        """The mean Dice of the lesions, each against all found parts that touch its zone.

        A found part that touches none counts as one more 0. With nothing to count, it is 1.
        """
        parts, count = parts_of(found)
        voxels = np.flatnonzero(found)
        part_of, zone_of = parts.ravel()[voxels], self.zones.ravel()[voxels]
        part_sizes = np.bincount(part_of, minlength=count + 1)
        hits = np.bincount(zone_of[self.truth.ravel()[voxels]], minlength=len(self.sizes))

        in_a_zone = zone_of > 0
        pairs = np.unique(zone_of[in_a_zone].astype(np.int64) * (count + 1) + part_of[in_a_zone])
        zones, touching = np.divmod(pairs, count + 1)
        found_sizes = np.bincount(zones, part_sizes[touching], minlength=len(self.sizes))
        scores = 2 * hits[self.counted] / (self.sizes + found_sizes)[self.counted]
        cases = len(scores) + count - len(np.unique(touching))
        return float(scores.sum() / cases) if cases else 1.0


def parts_of(mask: np.ndarray) -> tuple[np.ndarray, int]:
    """Number the parts that are connected by faces, edges or corners. Also gives their count."""
    contiguous = np.ascontiguousarray(mask)
    return cc3d.connected_components(contiguous, return_N=True, out_dtype=np.uint32)


def _grown(mask: np.ndarray, spacing: Spacing) -> np.ndarray:
    """At 1 mm, dilated 3 times with the 18-neighborhood. Coarser axes stop sooner."""
    reach = np.round(REACH_MM / np.array(spacing))
    for step in range(int(reach.max())):
        axes = np.flatnonzero(reach > step).tolist()
        squares = []  # the 18-neighborhood is a 3 x 3 square in each plane
        for plane in combinations(axes, min(len(axes), 2)):
            square = mask
            for axis in plane:
                square = _widened(square, axis)
            squares.append(square)
        mask = np.logical_or.reduce(squares)
    return mask


def _widened(mask: np.ndarray, axis: int) -> np.ndarray:
    """By a voxel both ways."""
    wide = mask.copy()
    source, target = np.moveaxis(mask, axis, 0), np.moveaxis(wide, axis, 0)
    target[1:] |= source[:-1]
    target[:-1] |= source[1:]
    return wide
