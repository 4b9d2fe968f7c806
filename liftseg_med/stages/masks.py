"""Putting a user's truth or brain mask on the reference's grid."""

from dataclasses import dataclass

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.io.channels import channels_sharing_grid
from liftseg_med.io.images import Image
from liftseg_med.prepare.field_of_view import Margins, margins_to_hold, padded
from liftseg_med.prepare.registration import resample_onto
from liftseg_med.volume import Grid

# A mask's edge is not drawn this finely, so it does not matter which of such channels it follows.
SAME_PLACE_MM = 1.0
HEAD_RADIUS_MM = 50  # how far from the image's center two transforms are compared


@dataclass(frozen=True)
class Placement:
    """The grid that a channel came on, and the transform from the reference's points to its."""

    grid: Grid
    transform: np.ndarray

    @property
    def was_moved(self) -> bool:
        return not np.array_equal(self.transform, np.eye(4))


@dataclass(frozen=True)
class PlacedMask:
    """A mask on the reference's grid, which is padded by these margins to hold all of it."""

    whole: np.ndarray
    margins: Margins

    @property
    def labels(self) -> np.ndarray:
        """The part on the reference's own grid."""
        spans = zip(self.margins, self.whole.shape, strict=True)
        return self.whole[tuple(slice(before, length - after) for (before, after), length in spans)]


def place_mask(
    role: str,
    mask: Image,
    placements: dict[str, Placement],
    grid: Grid,
    drawn_on: str | None = None,
) -> PlacedMask:
    """Resample a mask as the channel that it was drawn on was resampled.

    Args:
        role: "truth" or "mask", for messages.
        mask: It must lie on some channel's grid.
        placements: Of each channel, the reference first.
        grid: The reference's.
        drawn_on: The channel, if the user has stated it. Else the mask's grid must tell.

    Raises:
        ScanError: If the mask fits no channel, or several between which the patient moved.
    """
    considered = [drawn_on] if drawn_on else list(placements)
    fitting = channels_sharing_grid(
        role, mask, {name: placements[name].grid for name in considered}
    )
    transforms = [placements[name].transform for name in fitting]

    reference = next(iter(placements))
    if fitting[0] != reference and _spread_mm(transforms, grid) > SAME_PLACE_MM:
        remedy = "Set truth_channel" if role == "truth" else "Put it on the reference's grid"
        raise ScanError(
            f"{role}: {mask.source} fits the grids of {' and '.join(fitting)}, and the patient "
            f"moved between them. {remedy}."
        )
    try:
        labels = mask.read_labels()
    except ScanError as error:
        raise ScanError(f"{role}: {error}") from None
    margins = [(0, 0)] * 3
    if fitting[0] != reference:
        margins = margins_to_hold(labels, transforms[0], grid)
    return PlacedMask(resample_onto(padded(grid, margins), labels, transforms[0]), margins)


def _spread_mm(transforms: list[np.ndarray], grid: Grid) -> float:
    """How far the others put points of the head from where the first transform puts them."""
    center = grid.affine @ [*np.divide(grid.shape, 2), 1]
    points = center[:, None] + HEAD_RADIUS_MM * np.eye(4)[:, :3]
    return max(np.abs((transform - transforms[0]) @ points).max() for transform in transforms)
