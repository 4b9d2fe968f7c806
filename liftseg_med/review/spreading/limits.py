"""How much one scribble may change, whatever the trees say."""

import numpy as np

from liftseg_med import morphology
from liftseg_med.morphology import Spacing
from liftseg_med.volume import bounding_box

DOUBT = 7  # the factor by which the trees may overstate the odds
MOST_AT_RISK = 0.025  # of the automatic mask
MOST_ADDED = 1 / 10  # of a large mask, which costs 0.05 Dice if all of it is false
SMALL_MASK_ML = 40  # may double
MOST_REMOVED = 1 / 5  # of the mask
MOST_REMOVED_OF_LESION = 1 / 3
MIDDLE = 2 / 3  # of a lesion's depth


def scale_odds(probability: np.ndarray, factor: np.ndarray | float) -> np.ndarray:
    scaled = factor * probability
    return scaled / (scaled + (1 - probability))


def number_within_risk(descending: np.ndarray, mask_size: int) -> int:
    """How many voxels may change, of some with these probabilities of being wrong.

    Changing a voxel that is wrong with probability q is expected to add 1 − 2q errors. So the
    nearly certain voxels pay for doubtful ones, and a plain error may be of any size.
    """
    changing = descending[descending > 0.5]
    added_errors = np.cumsum(1 - 2 * scale_odds(changing, 1 / DOUBT))
    is_too_many = added_errors > MOST_AT_RISK * mask_size
    return int(is_too_many.argmax()) if is_too_many.any() else len(descending)


def number_addable(mask_size: int, spacing: Spacing) -> int:
    """How many voxels a scribble may add by spreading.

    The smaller the mask, the likelier it is that the main lesion is still missing.
    """
    small_size = SMALL_MASK_ML * 1000 / np.prod(spacing)
    return int(max(MOST_ADDED * mask_size, small_size**2 / max(mask_size, 1)))


def number_removable(voxels: np.ndarray, lesions: np.ndarray) -> int:
    """How many voxels a background scribble of these (3, N) voxels may remove by spreading."""
    sizes = np.bincount(lesions[lesions > 0])
    touched_size = sizes[np.unique(lesions[*voxels])].sum()
    return int(min(MOST_REMOVED * sizes.sum(), MOST_REMOVED_OF_LESION * touched_size))


def lesions_removed_whole(
    voxels: np.ndarray, reach_mm: float, lesions: np.ndarray, spacing: Spacing
) -> list[int]:
    """The numbers of the lesions whose middle a background scribble plainly goes through.

    The larger a lesion's share of the mask, the more a mistake costs, and the nearer to its middle
    the scribble must come. The largest never goes whole: its middle may be false and the rest true.

    Args:
        voxels: The scribble's, shaped (3, N). All lie in lesions.
        reach_mm: How far it may spread.
        lesions: The connected components of the automatic mask, numbered from 1.
        spacing: The voxel's size in mm.
    """
    sizes = np.bincount(lesions[lesions > 0])
    drawn = np.zeros(lesions.shape, bool)
    drawn[*voxels] = True
    removed = []
    for number in np.setdiff1d(lesions[drawn], sizes.argmax()).tolist():
        box = bounding_box(lesions == number, margin=1)
        lesion = lesions[box] == number
        seeds = drawn[box] & lesion
        depth = morphology.depth(lesion, spacing)
        is_central = depth[seeds].max() / depth.max() >= MIDDLE + sizes[number] / sizes.sum()
        is_in_reach = np.median(morphology.distance_to(seeds, spacing)[lesion]) <= reach_mm
        if is_central and is_in_reach:
            removed.append(number)
    return removed
