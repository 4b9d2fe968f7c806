"""The image of the review page's scribbles. It lists the classes that its values stood for."""

import json
from itertools import count
from pathlib import Path

import nibabel
import numpy as np
from isal import igzip
from nibabel.nifti1 import Nifti1Extension

from liftseg_med.io.files import write_durably
from liftseg_med.io.images.image import to_nibabel
from liftseg_med.review.records import REVIEW_FORMAT
from liftseg_med.volume import Grid


def write_scribbles(path: Path, scribbles: np.ndarray, grid: Grid, classes: list[str]) -> None:
    """The classes go into the header, so that image and names are replaced as one."""
    image = to_nibabel(scribbles, grid)
    comment = json.dumps({"format_version": REVIEW_FORMAT, "classes": classes})
    image.header.extensions.append(Nifti1Extension("comment", comment.encode()))
    image.header.set_data_offset(0)  # nibabel then finds room for the extension
    write_durably(path, igzip.compress(image.to_bytes(), compresslevel=1, mtime=0))


def read_classes(path: Path) -> list[str] | None:
    """Of a readable image. None if another program has saved it, and dropped them."""
    for extension in getattr(nibabel.load(path).header, "extensions", []):
        try:
            return [str(name) for name in json.loads(extension.get_content())["classes"]]
        except (ValueError, KeyError, TypeError):
            continue
    return None


def keep_copy(path: Path) -> None:
    """Before scribbles are replaced by an image that cannot hold all of them."""
    names = (path.with_name(f"strokes_earlier_{number}.nii.gz") for number in count(1))
    write_durably(next(name for name in names if not name.exists()), path.read_bytes())
