"""The image of a user's scribbles or edits. Its header says what it was drawn on and for."""

import json
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

import nibabel
import numpy as np
from isal import igzip
from nibabel.nifti1 import Nifti1Extension

from liftseg_med.io.files import write_durably
from liftseg_med.io.images.image import to_nibabel
from liftseg_med.records.stage_records import Matrix
from liftseg_med.review.records import REVIEW_FORMAT
from liftseg_med.volume import Grid


@dataclass(frozen=True)
class LayerHeader:
    classes: list[str]  # that its values stood for
    scans: dict[str, str] = field(default_factory=dict)  # format 1 has none
    # Folders before format 5 have neither of these.
    merged: dict[str, str] = field(default_factory=dict)  # as in a `LabelSet`
    transforms: dict[str, Matrix] = field(default_factory=dict)  # from its grid to each channel


def write_layer(path: Path, values: np.ndarray, grid: Grid, header: LayerHeader) -> None:
    """The header goes into the image's own, so that both are replaced as one."""
    image = to_nibabel(values, grid)
    comment = json.dumps({"format_version": REVIEW_FORMAT, **vars(header)})
    image.header.extensions.append(Nifti1Extension("comment", comment.encode()))
    image.header.set_data_offset(0)  # nibabel then finds room for the extension
    write_durably(path, igzip.compress(image.to_bytes(), compresslevel=1, mtime=0))


def read_header(path: Path) -> LayerHeader | None:
    """Of a readable image. None if another program has saved it, and dropped ours."""
    for extension in getattr(nibabel.load(path).header, "extensions", []):
        try:
            stored = json.loads(extension.get_content())
            later = [dict(stored.get(key, {})) for key in ("scans", "merged", "transforms")]
            return LayerHeader([*map(str, stored["classes"])], *later)
        except (ValueError, KeyError, TypeError):
            continue
    return None


def keep_copy(path: Path) -> None:
    """Before a layer is replaced by an image that cannot hold all of it."""
    names = (path.with_name(path.name.replace(".", f"_earlier_{n}.", 1)) for n in count(1))
    write_durably(next(name for name in names if not name.exists()), path.read_bytes())
