"""A user's scribbles on the reference's grid: 0 untouched, k class k, and 255 the background."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.io.images.image import open_image
from liftseg_med.io.patients import SCRIBBLES
from liftseg_med.masks.placement import PlacedMask, named_errors, place_mask
from liftseg_med.masks.segment_names import Segments, classes_named, is_placeholder
from liftseg_med.output import arrays
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.output.placements import read_placements
from liftseg_med.review.folder import ReviewFolder
from liftseg_med.review.scribbles_file import read_classes
from liftseg_med.review.state import has_scribbles_from_sheet
from liftseg_med.settings.label_schemes import BACKGROUND
from liftseg_med.settings.schema import TruthSettings
from liftseg_med.volume import BACKGROUND_SCRIBBLE, Grid


@dataclass(frozen=True)
class PageScribbles:
    """Those of the review page.

    Attributes:
        values: On the reference's grid, numbered as today's classes.
        is_as_saved: False if the file has another grid or other classes, or cannot be read.
        warnings: Of scribbles that cannot be used.
    """

    values: np.ndarray
    is_as_saved: bool
    warnings: list[str]


def scribbles_of(placed: PlacedMask, settings: TruthSettings) -> np.ndarray:
    """From a file of ITK-SNAP, by its values, or of 3D Slicer, by its segments' names.

    Raises:
        ScanError: If a value or a name is neither one class nor the background.
    """
    mask = placed.mask
    is_named = mask.has_layers or not all(map(is_placeholder, mask.segments))
    segments = mask.segments if is_named else {}
    return checked_scribbles(placed.labels, str(mask.image.source), settings, segments)


def checked_scribbles(
    values: np.ndarray, source: str, settings: TruthSettings, segments: Segments | None = None
) -> np.ndarray:
    """As `scribbles_of`, for the values of the file that `source` names."""
    names = ", ".join(f"{k} {name}" for k, name in enumerate(settings.classes, start=1))
    if not segments:
        allowed = {*range(len(settings.classes) + 1), BACKGROUND_SCRIBBLE}
        unknown = set(np.unique(values[values != 0]).tolist()) - allowed
        if unknown:
            raise ScanError(
                f"{SCRIBBLES}: {source} holds the value {min(unknown):g}. Draw with {names}, and "
                f"{BACKGROUND_SCRIBBLE} for the background."
            )
        return values.astype(np.uint8)

    scribbles = np.zeros(values.shape, np.uint8)
    for name, own_values in segments.items():
        is_drawn = np.isin(values, list(own_values))
        classes = classes_named(name, settings) or frozenset()
        if is_drawn.any() and len(classes) != 1:
            raise ScanError(
                f"{SCRIBBLES}: {source} has the segment {name!r}. Name each as one of "
                f"{', '.join(settings.classes)} and {BACKGROUND}."
            )
        if is_drawn.any():
            scribbles[is_drawn] = _scribble_value(min(classes), settings.classes)
    return scribbles


def read_page_scribbles(
    folder: PatientFolder, grid: Grid, settings: TruthSettings
) -> PageScribbles:
    """They outlast runs, and so may have been drawn on another reference or for other classes."""
    path = ReviewFolder.of(folder).scribbles
    none = np.zeros(grid.shape, np.uint8)
    if not path.exists():
        return PageScribbles(none, True, [])
    try:
        with named_errors(SCRIBBLES):
            image = open_image(path)
            is_on_grid = image.grid.matches(grid)
            values = image.read_labels().data if is_on_grid else None
        if values is None:
            values = place_mask(SCRIBBLES, image.source, read_placements(folder)).labels
        classes = read_classes(path) or settings.classes
        if classes == settings.classes:
            return PageScribbles(checked_scribbles(values, str(path), settings), is_on_grid, [])
    except ScanError as error:
        return PageScribbles(none, False, [f"{error} Until then, they are not applied"])
    return _renumbered(values, classes, settings.classes)


def read_sheet_scribbles(folder: PatientFolder, grid: Grid) -> np.ndarray:
    """Those that the stage `score` has put on the grid."""
    if has_scribbles_from_sheet(folder):
        return arrays.read_aligned_mask(folder, SCRIBBLES)
    return np.zeros(grid.shape, np.uint8)


def over(page: np.ndarray, sheet: np.ndarray) -> np.ndarray:
    """The page's scribbles are the later ones."""
    return np.where(page > 0, page, sheet)


def _scribble_value(name: str, classes: Sequence[str]) -> int:
    return BACKGROUND_SCRIBBLE if name == BACKGROUND else classes.index(name) + 1


def _renumbered(values: np.ndarray, old: list[str], new: list[str]) -> PageScribbles:
    scribbles = np.zeros(values.shape, np.uint8)
    scribbles[values == BACKGROUND_SCRIBBLE] = BACKGROUND_SCRIBBLE
    warnings = []
    for value, name in enumerate(old, start=1):
        if name in new:
            scribbles[values == value] = _scribble_value(name, new)
        elif (values == value).any():
            warnings.append(f"the scribbles for {name} are not applied, since it is no class now")
    return PageScribbles(scribbles, False, warnings)
