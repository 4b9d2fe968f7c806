"""Our files of labels. One that does not tell all classes says so in its header.

Such a file is then read rightly wherever it is copied to, and whatever it is named.
"""

import json
from pathlib import Path

import nibabel
import numpy as np
from isal import igzip
from nibabel.filebasedimages import ImageFileError
from nibabel.nifti1 import Nifti1Extension, Nifti1Image
from nibabel.spatialimages import HeaderDataError

from liftseg_med.io.files import atomic
from liftseg_med.io.images.image import to_nibabel, write_image
from liftseg_med.io.patients import Source
from liftseg_med.masks.label_sets import LabelSet
from liftseg_med.masks.label_tables import find_label_table
from liftseg_med.volume import WHOLE_LESION, Grid

KEY = "liftseg-med"
LONGEST_DESCRIPTION = 79  # bytes, in NIfTI's `descrip`


def labels_image(labels: np.ndarray, grid: Grid, label_set: LabelSet | None) -> Nifti1Image:
    image = to_nibabel(labels.astype(np.uint8, copy=False), grid)
    if label_set is None or label_set.is_complete:
        return image
    image.header["descrip"] = str(label_set.legend)[:LONGEST_DESCRIPTION]
    values = {name: label.value for label in label_set.labels for name in label.classes}
    comment = json.dumps({KEY: {"value_of_class": values}})
    image.header.extensions[:] = [Nifti1Extension("comment", comment.encode())]
    image.header.set_data_offset(0)  # nibabel then finds room for the extension
    return image


def labels_file(labels: np.ndarray, grid: Grid, label_set: LabelSet | None = None) -> bytes:
    """The content of a .nii.gz file."""
    content = labels_image(labels, grid, label_set).to_bytes()
    return igzip.compress(content, compresslevel=1, mtime=0)


def write_labels(path: Path, labels: np.ndarray, grid: Grid, label_set: LabelSet) -> None:
    """As `write_image`."""
    if label_set.is_complete:
        return write_image(path, labels, grid)
    with atomic(path) as partial:
        if path.suffix.lower() == ".gz":
            partial.write_bytes(labels_file(labels, grid, label_set))
        else:
            partial.write_bytes(labels_image(labels, grid, label_set).to_bytes())


def names_in_header(source: Source, values: np.ndarray) -> dict[str, list[int]]:
    """The value of each class, as segments. Empty unless the header names every value in use.

    Whoever draws further classes with nibabel keeps the header.
    """
    image = source.image
    if image is None and source.path.name.lower().endswith((".nii", ".nii.gz")):
        image = _loaded(source.path)
    for extension in getattr(image.header, "extensions", []) if image else []:
        try:
            stored = json.loads(extension.get_content())[KEY]["value_of_class"]
            names = {str(name): [int(value)] for name, value in stored.items()}
        except (ValueError, KeyError, TypeError, AttributeError):
            continue
        return names if np.isin(values[values > 0], list(names.values())).all() else {}
    return {} if find_label_table(source) else _names_by_value(values)


def _names_by_value(values: np.ndarray) -> dict[str, list[int]]:
    """A viewer drops our header when it saves, but the whole lesion is known by its value."""
    is_whole = values.max() == WHOLE_LESION and (values[values > 0] == WHOLE_LESION).all()
    return {"lesion": [WHOLE_LESION]} if is_whole else {}


def _loaded(path: Path) -> Nifti1Image | None:
    """None for a file that only our own reader puts up with, and that we thus did not write."""
    try:
        image = nibabel.load(path)
    except (ImageFileError, HeaderDataError, OSError, ValueError):
        return None
    return image if isinstance(image, Nifti1Image) else None
