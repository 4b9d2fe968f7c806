"""A user's strokes on the reference's grid: 0 untouched, k class k, and 255 the background."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.io.images.image import open_image
from liftseg_med.io.patients import STROKES
from liftseg_med.masks.placement import PlacedMask, named_errors, place_mask, placements_in
from liftseg_med.masks.segment_names import Segments, classes_named, is_placeholder
from liftseg_med.output import arrays
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.review.folder import ReviewFolder
from liftseg_med.review.scribbles_file import read_classes
from liftseg_med.review.state import has_strokes_from_sheet
from liftseg_med.settings.label_schemes import BACKGROUND
from liftseg_med.settings.schema import TruthSettings
from liftseg_med.volume import BACKGROUND_STROKE, Grid


@dataclass(frozen=True)
class PageStrokes:
    """Those of the review page.

    Attributes:
        values: On the reference's grid, numbered as today's classes.
        is_as_saved: False if the file has another grid or other classes, or cannot be read.
        warnings: Of strokes that cannot be used.
    """

    values: np.ndarray
    is_as_saved: bool
    warnings: list[str]


def strokes_of(placed: PlacedMask, settings: TruthSettings) -> np.ndarray:
    """From a file of ITK-SNAP, by its values, or of 3D Slicer, by its segments' names.

    Raises:
        ScanError: If a value or a name is neither one class nor the background.
    """
    mask = placed.mask
    is_named = mask.has_layers or not all(map(is_placeholder, mask.segments))
    segments = mask.segments if is_named else {}
    return checked_strokes(placed.labels, str(mask.image.source), settings, segments)


def checked_strokes(
    values: np.ndarray, source: str, settings: TruthSettings, segments: Segments | None = None
) -> np.ndarray:
    """As `strokes_of`, for the values of the file that `source` names."""
    names = ", ".join(f"{k} {name}" for k, name in enumerate(settings.classes, start=1))
    if not segments:
        allowed = {*range(len(settings.classes) + 1), BACKGROUND_STROKE}
        unknown = set(np.unique(values[values != 0]).tolist()) - allowed
        if unknown:
            raise ScanError(
                f"{STROKES}: {source} holds the value {min(unknown):g}. Draw with {names}, and "
                f"{BACKGROUND_STROKE} for the background."
            )
        return values.astype(np.uint8)

    strokes = np.zeros(values.shape, np.uint8)
    for name, own_values in segments.items():
        is_drawn = np.isin(values, list(own_values))
        classes = classes_named(name, settings) or frozenset()
        if is_drawn.any() and len(classes) != 1:
            raise ScanError(
                f"{STROKES}: {source} has the segment {name!r}. Name each as one of "
                f"{', '.join(settings.classes)} and {BACKGROUND}."
            )
        if is_drawn.any():
            strokes[is_drawn] = _stroke_value(min(classes), settings.classes)
    return strokes


def read_page_strokes(folder: PatientFolder, grid: Grid, settings: TruthSettings) -> PageStrokes:
    """They outlast runs, and so may have been drawn on another reference or for other classes."""
    path = ReviewFolder.of(folder).strokes
    none = np.zeros(grid.shape, np.uint8)
    if not path.exists():
        return PageStrokes(none, True, [])
    try:
        with named_errors(STROKES):
            image = open_image(path)
            is_on_grid = image.grid.matches(grid)
            values = image.read_labels().data if is_on_grid else None
        if values is None:
            values = place_mask(STROKES, image, placements_in(folder), grid).labels
        classes = read_classes(path) or settings.classes
        if classes == settings.classes:
            return PageStrokes(checked_strokes(values, str(path), settings), is_on_grid, [])
    except ScanError as error:
        return PageStrokes(none, False, [f"{error} Until then, they are not applied"])
    return _renumbered(values, classes, settings.classes)


def read_sheet_strokes(folder: PatientFolder, grid: Grid) -> np.ndarray:
    """Those that the stage `score` has put on the grid."""
    if has_strokes_from_sheet(folder):
        return arrays.read_aligned_mask(folder, STROKES)
    return np.zeros(grid.shape, np.uint8)


def over(page: np.ndarray, sheet: np.ndarray) -> np.ndarray:
    """The page's strokes are the later ones."""
    return np.where(page > 0, page, sheet)


def _stroke_value(name: str, classes: Sequence[str]) -> int:
    return BACKGROUND_STROKE if name == BACKGROUND else classes.index(name) + 1


def _renumbered(values: np.ndarray, old: list[str], new: list[str]) -> PageStrokes:
    strokes = np.zeros(values.shape, np.uint8)
    strokes[values == BACKGROUND_STROKE] = BACKGROUND_STROKE
    warnings = []
    for value, name in enumerate(old, start=1):
        if name in new:
            strokes[values == value] = _stroke_value(name, new)
        elif (values == value).any():
            warnings.append(f"the strokes for {name} are not applied, since it is no class now")
    return PageStrokes(strokes, False, warnings)
