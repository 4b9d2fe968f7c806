"""Merging the classes that some channels cannot tell apart.

Cross-validation shows how much Dice each region loses against all channels. What is merged is
given as a mapping from a label to the one that replaces it, which may be the background's 0.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from liftseg_med.learner.candidates import Region

MOST_LOSS = 0.1
# Two regions also give away their difference, which is smaller, and so loses more.
MOST_IMPLIED_LOSS = 0.2


def labels_to_merge(losses: Mapping[Region, float], volumes: Sequence[float]) -> dict[int, int]:
    """Keep apart as many regions as lose little, and in any case the one that loses least.

    Args:
        losses: In Dice, of each region.
        volumes: Of each class. The largest of those that are merged gives them its label.
    """
    kept: list[Region] = []
    for region in sorted(losses, key=losses.__getitem__):
        merged = _merged([*kept, region], volumes)
        worst = max(loss for other, loss in losses.items() if is_told(other, merged))
        if not kept or (losses[region] <= MOST_LOSS and worst <= MOST_IMPLIED_LOSS):
            kept.append(region)
    return _merged(kept, volumes)


def is_told(region: Region, merged: Mapping[int, int]) -> bool:
    return all((old in region) == (new in region) for old, new in merged.items())


def _merged(regions: list[Region], volumes: Sequence[float]) -> dict[int, int]:
    """Join the labels that none of these regions parts."""
    by_falling_volume = sorted(range(1, len(volumes) + 1), key=lambda label: -volumes[label - 1])
    first_in: dict[tuple[bool, ...], int] = {}
    merged = {}
    for label in (0, *by_falling_volume):
        first = first_in.setdefault(tuple(label in region for region in regions), label)
        if first != label:
            merged[label] = first
    return merged


def merge_maps(maps: np.ndarray, merged: Mapping[int, int]) -> None:
    """Change feature maps, shaped (K, D, H, W), so that they give the merged labels."""
    to_background = [old - 1 for old, new in merged.items() if new == 0]
    if to_background:
        maps *= maps[to_background].max(axis=0) < maps.max(axis=0)
    for old, new in merged.items():
        if new:
            np.maximum(maps[new - 1], maps[old - 1], out=maps[new - 1])
        maps[old - 1] = 0
