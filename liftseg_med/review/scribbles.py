"""A user's scribbles on the reference's grid: 0 untouched, k class k, and 255 the background.

100 is the lesion, of whichever class.
"""

from collections.abc import Sequence

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.io.patients import SCRIBBLES
from liftseg_med.masks.label_sets import LabelSet
from liftseg_med.masks.placement import PlacedMask
from liftseg_med.masks.segment_names import Segments, by_known_names, classes_named, is_placeholder
from liftseg_med.review.relabelling import relabelled_layer
from liftseg_med.review.spreading.shapes import is_finished_mask
from liftseg_med.settings.label_schemes import BACKGROUND
from liftseg_med.settings.schema import TruthSettings
from liftseg_med.volume import BACKGROUND_SCRIBBLE, WHOLE_LESION


def scribbles_of(placed: PlacedMask, settings: TruthSettings) -> np.ndarray:
    """From a file of ITK-SNAP, by its values, or of 3D Slicer, by its segments' names.

    Raises:
        ScanError: If a value or a name is neither one class nor the background.
    """
    mask = placed.mask
    # A copy of our labels may keep their header, which gives the whole lesion to each class.
    is_ours = not mask.is_from_slicer and [WHOLE_LESION] in mask.segments.values()
    is_named = mask.has_layers or not all(map(is_placeholder, mask.segments))
    segments = by_known_names(mask, settings) if is_named and not is_ours else {}
    return checked_scribbles(placed.labels, str(mask.image.source), settings, segments)


def checked_scribbles(
    values: np.ndarray, source: str, settings: TruthSettings, segments: Segments | None = None
) -> np.ndarray:
    """As `scribbles_of`, for the values of the file that `source` names."""
    names = ", ".join(f"{k} {name}" for k, name in enumerate(settings.classes, start=1))
    if not segments:
        allowed = {*range(len(settings.classes) + 1), WHOLE_LESION, BACKGROUND_SCRIBBLE}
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
        if len(classes) > 1 and classes == {*settings.classes}:
            scribbles[is_drawn & (scribbles == 0)] = WHOLE_LESION
            continue
        if is_drawn.any() and len(classes) != 1:
            raise ScanError(
                f"{SCRIBBLES}: {source} has the segment {name!r}. Name each as one of "
                f"{', '.join(settings.classes)} and {BACKGROUND}."
            )
        if is_drawn.any():
            scribbles[is_drawn] = _scribble_value(min(classes), settings.classes)
    return scribbles


def in_labels_of(label_set: LabelSet, scribbles: np.ndarray, automatic: np.ndarray) -> np.ndarray:
    """Checked scribbles, with the values of a patient's own labels."""
    classes = list(label_set.classes)
    meanings = {number: [name] for number, name in enumerate([BACKGROUND, *classes])}
    return relabelled_layer(scribbles, {WHOLE_LESION: classes} | meanings, label_set, automatic)


def finished_mask_warnings(scribbles: np.ndarray, labels: np.ndarray) -> list[str]:
    """A mask that is given as scribbles leaves the automatic labels outside it."""
    if not is_finished_mask(scribbles, labels) or scribbles[labels > 0].all():
        return []
    return [
        "the scribbles look like a finished mask, but the automatic labels outside them stay. To "
        "take a mask as it is, give it to `liftseg-med review --accept ID=MASK`"
    ]


def _scribble_value(name: str, classes: Sequence[str]) -> int:
    return BACKGROUND_SCRIBBLE if name == BACKGROUND else classes.index(name) + 1
