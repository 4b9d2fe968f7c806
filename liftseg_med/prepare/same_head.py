"""Whether two aligned channels show one person.

Any two heads share their outline and their ventricles, which gives them mutual information. But
only one person's gyri run alike, so the edges within the brain are compared.
"""

from collections.abc import Iterator

import numpy as np

from liftseg_med.prepare.tissue import Tissue

DEPTH_MM = (8, 25)  # between the surface and the ventricles
BLUR_MM = 1.5
THICKEST_MM = 3.1  # across thicker slices there are no edges to compare
APART_MM = 7  # about half a gyrus
FEWEST_BLOCKS = 5000
# One patient's channels measure over 0.24, and 23 pairs of two patients under 0.12. An ADC has the
# very edges of its DWI, and with another patient's measures up to 0.21.
LEAST_LIKENESS = 0.17
LEAST_LIKENESS_OF_ADC = 0.24


def mismatched_channels(tissue: Tissue) -> Iterator[tuple[str, str, float]]:
    """Each channel whose gyri are not the first one's, with that one's name and their likeness."""
    axes = [axis for axis, size in enumerate(tissue.grid.spacing) if size <= THICKEST_MM]
    if len(tissue.channels) < 2 or len(axes) < 2:
        return
    first, *others = tissue.channels
    first_edges = _edges(tissue.channels[first], tissue, axes)
    for name in others:
        found = _likeness(first_edges, _edges(tissue.channels[name], tissue, axes), tissue, axes)
        if found < (LEAST_LIKENESS_OF_ADC if {first, name} == {"dwi", "adc"} else LEAST_LIKENESS):
            yield name, first, found


def _edges(channel: np.ndarray, tissue: Tissue, axes: list[int]) -> np.ndarray:
    """The gradient along A axes, of nearly unit length at an edge. It is shaped (A, blocks)."""
    grid = tissue.grid
    blurred = grid.blur(np.log(np.nan_to_num(channel, nan=1).clip(0.2, 4)), BLUR_MM)
    gradient = np.array([np.gradient(blurred, grid.spacing[axis], axis=axis) for axis in axes])
    squared = (gradient**2).sum(axis=0)
    usual = np.median(squared[np.isfinite(channel)]) + 1e-12
    return (gradient / np.sqrt(squared + usual) * np.isfinite(channel)).reshape(len(axes), -1)


def _likeness(one: np.ndarray, other: np.ndarray, tissue: Tissue, axes: list[int]) -> float:
    """1 if edges are parallel, and 0 if they are no more so than when moved apart."""
    in_layer = (tissue.depth > DEPTH_MM[0]) & (tissue.depth < DEPTH_MM[1])
    blocks = np.flatnonzero(in_layer.ravel() & one.any(axis=0) & other.any(axis=0))
    if len(blocks) < FEWEST_BLOCKS:
        return np.nan
    own = one[:, blocks]

    def parallelism(offset: int) -> float:
        theirs = other.take(blocks + offset, axis=1, mode="clip")
        lengths = (own**2).sum(axis=0) * (theirs**2).sum(axis=0)
        return float(((own * theirs).sum(axis=0) ** 2).sum() / (lengths.sum() + 1e-12))

    strides = [int(np.prod(in_layer.shape[axis + 1 :])) for axis in range(3)]
    offsets = [round(APART_MM / tissue.grid.spacing[axis]) * strides[axis] for axis in axes]
    apart = np.mean([parallelism(sign * offset) for offset in offsets for sign in (-1, 1)])
    return float((parallelism(0) - apart) / (1 - apart + 1e-12))
