"""What a user has drawn over the automatic labels, as two images on the reference's grid.

In both, 0 is untouched, 255 is the background, and other values are as in the labels.
Scribbles spread. Edits change just their own voxels and come last, so that no scribble undoes them.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.io.images.image import open_image
from liftseg_med.io.patients import SCRIBBLES
from liftseg_med.masks.label_sets import LabelSet
from liftseg_med.output import arrays
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.records.provenance import Provenance
from liftseg_med.review.drawn_on import (
    read_on_reference,
    renumbered,
    replaced_scans,
    scans_of,
    transforms_of,
)
from liftseg_med.review.folder import ReviewFolder, has_scribbles_from_sheet
from liftseg_med.review.layer_file import LayerHeader, keep_copy, read_header, write_layer
from liftseg_med.review.relabelling import relabelled_layer
from liftseg_med.review.scribbles import checked_scribbles, in_labels_of
from liftseg_med.volume import BACKGROUND_SCRIBBLE, WHOLE_LESION, Grid


@dataclass(frozen=True)
class Layer:
    """The scribbles or the edits of the review page.

    Attributes:
        path: Its file, which need not exist.
        values: On the reference's grid, numbered as today's labels.
        is_as_saved: False if the file has another grid, scans or classes, or cannot be read.
        warnings: Of what cannot be used.
    """

    path: Path
    values: np.ndarray
    is_as_saved: bool
    warnings: list[str]

    def save(self, values: np.ndarray, grid: Grid, provenance: Provenance) -> None:
        """Replace it. The caller has held the review's lock since it was read.

        An empty layer has no file, so that undoing a first change leaves the review as it was.
        """
        if not self.is_as_saved:
            keep_copy(self.path)
        if not values.any():
            return self.path.unlink(missing_ok=True)
        classes, merged = provenance.settings.classes, provenance.label_set.merged
        header = LayerHeader(classes, scans_of(provenance), merged, transforms_of(provenance))
        write_layer(self.path, values, grid, header)


def read_layer(path: Path, folder: PatientFolder, grid: Grid, provenance: Provenance) -> Layer:
    """`path` is the `scribbles` or the `edits` of the patient's `ReviewFolder`."""
    none = np.zeros(grid.shape, np.uint8)
    if not path.exists():
        return Layer(path, none, True, [])
    what = "scribbles" if path == ReviewFolder.of(folder).scribbles else "edits"
    settings, now = provenance.settings, scans_of(provenance)
    today = provenance.label_set
    try:
        image = open_image(path)
        header = read_header(path) or LayerHeader(settings.classes)
        if replaced := replaced_scans(header.scans, now):
            cause = f"the scan {' and '.join(replaced)} has been replaced since they were drawn"
            return Layer(path, none, False, [f"the {what} are not applied: {cause}"])
        values, was_resampled = read_on_reference(image, folder, header.scans, header.transforms)
        if header.classes == settings.classes and not header.merged:
            values = checked_scribbles(values, str(path), settings)
    except ScanError as error:
        return Layer(path, none, False, [f"{error} Until then, the {what} are not applied"])
    values, lost = renumbered(values, header.classes, settings.classes)
    warnings = [f"the {what} for {name} are not applied, since it is no class now" for name in lost]
    drawn_on = next(iter(header.scans.items()), None)
    if drawn_on and drawn_on[1] not in now.values() and not header.transforms:
        warnings.append(f"the {what} were drawn on {drawn_on[0]}, which is gone. Check their place")

    is_as_saved = (header.classes, header.merged) == (settings.classes, today.merged)
    if header.merged and header.classes == settings.classes:
        then = LabelSet.of(settings, header.merged)
        values = relabelled_layer(values, then.legend.classes, today, arrays.read_labels(folder))
    elif today.merged or (values == WHOLE_LESION).any():
        values = in_labels_of(today, values, arrays.read_labels(folder))
    return Layer(path, values, is_as_saved and not was_resampled, warnings)


def read_sheet_scribbles(folder: PatientFolder, grid: Grid) -> np.ndarray:
    """Those that the stage `score` has put on the grid."""
    if has_scribbles_from_sheet(folder):
        return arrays.read_aligned_mask(folder, SCRIBBLES)
    return np.zeros(grid.shape, np.uint8)


def over(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """One layer over another."""
    return np.where(later > 0, later, earlier)


def edited(labels: np.ndarray, edits: np.ndarray) -> np.ndarray:
    return np.where(edits > 0, edits * (edits != BACKGROUND_SCRIBBLE), labels)


def edits_toward(wanted: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The fewest edits that turn these labels into the wanted ones."""
    return np.where(wanted > 0, wanted, np.uint8(BACKGROUND_SCRIBBLE)) * (wanted != labels)
