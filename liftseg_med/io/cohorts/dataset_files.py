"""Finding the image files in a dataset folder, whatever its layout."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from liftseg_med.io.patients import IMAGE_ENDING, Source

SKIPPED_FOLDERS = {"sourcedata", "__MACOSX"}  # BIDS' unconverted scans, and macOS' zip metadata
OUTPUT_MARKER = "run.json"


class DatasetImage(NamedTuple):
    """An image of a dataset, with the patient and the role that its name gives it."""

    patient: str
    role: str
    source: Source


def find_images(root: Path) -> Iterator[Path]:
    """Iterate over the image files in and below a folder, in a fixed order.

    Links are followed, but no folder is listed twice. Hidden files and folders are skipped, and
    so are liftseg-med's own output folders, whose images are no inputs. A folder that does not
    exist has no images.
    """
    visited: set[Path] = set()
    for folder, subfolders, file_names in os.walk(root, followlinks=True):
        real_folder = Path(folder).resolve()
        is_output_folder = OUTPUT_MARKER in file_names and "patients" in subfolders
        # os.walk descends into whatever is left in `subfolders`, in that order.
        if real_folder in visited or is_output_folder:
            subfolders.clear()
            continue
        visited.add(real_folder)
        searched = set(subfolders) - SKIPPED_FOLDERS
        subfolders[:] = sorted(name for name in searched if not name.startswith("."))

        for name in sorted(file_names):
            if IMAGE_ENDING.search(name) and not name.startswith("."):
                yield Path(folder, name)
