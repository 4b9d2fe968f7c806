"""Reading a user's mask, with the names of its segments, and finding the grid that it is on."""

from dataclasses import dataclass

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.io.images.framed_mask import FramedMask
from liftseg_med.io.images.image import MAX_LABEL, Image
from liftseg_med.masks.label_files import names_in_header
from liftseg_med.masks.label_tables import names_beside
from liftseg_med.volume import Grid, Volume


@dataclass(frozen=True)
class Mask:
    """A mask on the grid of the scan that it was drawn on.

    Attributes:
        image: As it was opened.
        volume: Its values. Those of a file with layers number the combinations of its segments.
        segments: The values of each, by its name. Empty if nothing names them.
    """

    image: Image
    volume: Volume
    segments: dict[str, list[int]]

    @property
    def is_from_slicer(self) -> bool:
        """Or from any writer of DICOM, which also lists its segments and numbers them anew."""
        return self.image.stored.segments is not None

    @property
    def is_from_dicom(self) -> bool:
        return isinstance(self.image.stored, FramedMask)

    @property
    def has_layers(self) -> bool:
        """If so, its values are not the user's, and only names tell what they stand for."""
        return _has_layers(self.image) or self.is_from_dicom

    @property
    def warnings(self) -> list[str]:
        """Each names the file."""
        own, whole = self.image.grid, self.volume.grid
        warnings = self.image.warnings
        # Whoever cuts an array and keeps its header leaves the first voxel where it was.
        is_padded = own.shape != whole.shape and not self.is_from_slicer
        if is_padded and _share_first_voxel_on_disk(own, whole):
            warnings.append(
                f"{self.image.source.path.name} is smaller than its scan but starts at its corner, "
                "and was padded. If it was cropped without moving its origin, it is misplaced"
            )
        return warnings


def channels_sharing_grid(role: str, mask: Image, grids: dict[str, Grid]) -> list[str]:
    """The channels that a mask may have been drawn on, by its header, in the order of ``grids``.

    They are those whose grid is the mask's, or else those from whose grid it may be cropped.

    Raises:
        ScanError: If there is none, since placing the mask would be a guess.
    """
    sharing = [channel for channel, grid in grids.items() if grid.matches(mask.grid)]
    sharing = sharing or [channel for channel, grid in grids.items() if _is_crop(mask, grid)]
    if not sharing:
        listed = "; ".join(f"{channel} has {grid}" for channel, grid in grids.items())
        remedy = "Save it with the header of the scan it was drawn on"
        if isinstance(mask.stored, FramedMask):
            remedy = "Its frames must be slices of one of these: draw it on that series"
        raise ScanError(
            f"{role}: {mask.source} ({mask.grid}) matches no channel's grid in size and position "
            f"({listed}). {remedy}."
        )
    return sharing


def read_mask(image: Image, grid: Grid) -> Mask:
    """Read a mask, and pad it to a grid that `channels_sharing_grid` has found for it.

    Raises:
        ScanError: If it or the table of its names is unreadable, or it holds no labels.
    """
    if isinstance(image.stored, FramedMask):
        return _read_frames(image, image.stored, grid)
    if _has_layers(image):
        values, segments = _flatten_layers(image)
    else:
        values = image.read_labels().data
        segments = _segments_of_one_layer(image, values) or names_in_header(image.source, values)
        segments = segments or names_beside(image.source)
    if image.grid.matches(grid):
        return Mask(image, Volume(values, image.grid), segments)
    return Mask(image, Volume(_padded(values, image, grid), grid), segments)


def _read_frames(image: Image, stored: FramedMask, grid: Grid) -> Mask:
    if image.source.volume is not None:
        raise ScanError(
            f"{image.source} is a DICOM Segmentation, which has no volumes. Name it without a "
            "number, and choose among its segments by segment_names."
        )
    try:
        values, combinations = stored.laid_on(grid)
    except ValueError as error:
        raise ScanError(f"{image.source} {error}.") from None
    segments = {
        segment.name: [value for value, members in enumerate(combinations) if index in members]
        for index, segment in enumerate(stored.segments or ())
    }
    return Mask(image, Volume(values, grid), segments)


def _has_layers(image: Image) -> bool:
    is_whole_file = image.source.volume is None
    return image.stored.segments is not None and image.stored.volumes > 1 and is_whole_file


def _is_empty_segmentation(image: Image) -> bool:
    """Slicer saves one as a single voxel, whose place means nothing."""
    return image.stored.segments is not None and image.grid.shape == (1, 1, 1)


def _is_crop(mask: Image, grid: Grid) -> bool:
    if isinstance(mask.stored, FramedMask):
        return mask.stored.lies_on(grid)
    if _is_empty_segmentation(mask):
        return True
    offset = mask.grid.offset_in(grid)
    # A mask of the scan's own size in another place has a wrong header, and is no crop.
    if offset is None or mask.grid.shape == grid.shape or mask.warnings:
        return False
    start, stop = np.array(offset), np.add(offset, mask.grid.shape)
    if mask.stored.segments is not None:  # Slicer's may reach beyond the scan
        return bool((start < grid.shape).all() and (stop > 0).all())
    return bool((start >= 0).all() and (stop <= grid.shape).all())


def _padded(values: np.ndarray, image: Image, grid: Grid) -> np.ndarray:
    whole = np.zeros(grid.shape, values.dtype)
    if _is_empty_segmentation(image) and not values.any():
        return whole
    offset = image.grid.offset_in(grid)
    voxels = np.argwhere(values)
    places = voxels + (offset or grid.shape)
    if ((places < 0) | (places >= grid.shape)).any():
        raise ScanError(
            f"{image.source} has labels beyond the scan. Check that it was drawn on this one, and "
            "save it with the scan's geometry."
        )
    whole[*places.T] = values[*voxels.T]
    return whole


def _share_first_voxel_on_disk(crop: Grid, whole: Grid) -> bool:
    first = crop.header.get_best_affine()[:, 3]
    index = np.rint(np.linalg.solve(whole.affine, first))[:3]
    return bool(((index == 0) | (index == np.subtract(whole.shape, 1))).all())


def _segments_of_one_layer(image: Image, values: np.ndarray) -> dict[str, list[int]]:
    segments: dict[str, list[int]] = {}
    for segment in image.stored.segments or ():
        own = segments.setdefault(segment.name, [])
        if segment.layer == (image.source.volume or 0):
            own += [segment.value] if segment.value else np.unique(values[values > 0]).tolist()
    return segments


def _flatten_layers(image: Image) -> tuple[np.ndarray, dict[str, list[int]]]:
    """Give each combination of segments that occurs a value of its own."""
    layers = [image.read_labels(index).data for index in range(image.stored.volumes)]
    is_drawn = np.any(layers, axis=0)
    by_voxel = np.stack([layer[is_drawn] for layer in layers], axis=1)
    combinations, numbers = np.unique(by_voxel, axis=0, return_inverse=True)
    if len(combinations) > MAX_LABEL or not image.stored.segments:
        raise ScanError(f"{image.source} has layers that are no segments. Save it again in Slicer.")
    values = np.zeros(is_drawn.shape, np.min_scalar_type(len(combinations)))
    values[is_drawn] = numbers.ravel() + 1

    segments: dict[str, list[int]] = {}
    for name, layer, value, _ in image.stored.segments:
        own = segments.setdefault(name, [])
        if 0 <= layer < len(layers):
            in_layer = combinations[:, layer]
            own += (1 + np.flatnonzero(in_layer == value if value else in_layer)).tolist()
    return values, segments
