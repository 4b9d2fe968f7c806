"""Putting a user's mask on the reference's grid."""

from dataclasses import dataclass

import numpy as np

from liftseg_med.errors import ScanError, named_errors
from liftseg_med.io.images.image import open_image
from liftseg_med.io.patients import Source
from liftseg_med.masks.reading import Mask, channels_sharing_grid, read_mask
from liftseg_med.prepare.field_of_view import Margins, margins_to_hold, padded
from liftseg_med.prepare.registration import resample_onto
from liftseg_med.volume import Grid, unpad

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


Placements = dict[str, Placement]  # by channel, the reference first


@dataclass(frozen=True)
class PlacedMask:
    """A mask on the reference's grid.

    Attributes:
        whole: Its values, on that grid padded to hold all of them.
        margins: Of that padding.
        mask: As it was read.
        fitting: The channels on whose grid it came. It follows the first.
    """

    whole: np.ndarray
    margins: Margins
    mask: Mask
    fitting: list[str]

    @property
    def labels(self) -> np.ndarray:
        """The part on the reference's own grid."""
        return unpad(self.whole, self.margins)


def place_mask(
    role: str, source: Source, placements: Placements, drawn_on: str | None = None
) -> PlacedMask:
    """Resample a mask as the channel that it was drawn on was resampled.

    It must lie on some channel's grid, or be cropped from one. Its grid must tell which, unless
    the user has stated the channel `drawn_on`.

    Raises:
        ScanError: If the mask fits no channel, or several between which the patient moved.
    """
    with named_errors(role):
        mask = open_image(source)
    reference = next(iter(placements))
    grid = placements[reference].grid
    considered = [drawn_on] if drawn_on else list(placements)
    fitting = channels_sharing_grid(
        role, mask, {name: placements[name].grid for name in considered}
    )
    transforms = [placements[name].transform for name in fitting]

    if fitting[0] != reference and _spread_mm(transforms, grid) > SAME_PLACE_MM:
        remedy = "Set truth_channel" if role == "truth" else "Put it on the reference's grid"
        raise ScanError(
            f"{role}: {mask.source} fits the grids of {' and '.join(fitting)}, and the patient "
            f"moved between them. {remedy}."
        )
    with named_errors(role):
        read = read_mask(mask, placements[fitting[0]].grid)
    margins = [(0, 0)] * 3
    if fitting[0] != reference:
        margins = margins_to_hold(read.volume, transforms[0], grid)
    whole = resample_onto(padded(grid, margins), read.volume, transforms[0])
    return PlacedMask(whole, margins, read, fitting)


def _spread_mm(transforms: list[np.ndarray], grid: Grid) -> float:
    """How far the others put points of the head from where the first transform puts them."""
    center = grid.affine @ [*np.divide(grid.shape, 2), 1]
    points = center[:, None] + HEAD_RADIUS_MM * np.eye(4)[:, :3]
    return max(np.abs((transform - transforms[0]) @ points).max() for transform in transforms)
