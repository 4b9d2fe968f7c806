"""A folder with one DICOM series. pydicom surveys it, and dcm2niix converts it.

Only voxels, geometry and b-values leave this module, so no tag that identifies the patient can
reach an output. Errors are worded to follow the folder's name.
"""

import re
import subprocess
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import nibabel
import numpy as np
import pydicom
from pydicom.errors import InvalidDicomError
from pydicom.uid import EnhancedMRImageStorage, MRImageStorage

from liftseg_med.errors import COPY_AGAIN
from liftseg_med.installation import dcm2niix_program
from liftseg_med.io.files import MOST_FILES, files_below

IDENTIFYING = ("PatientName", "PatientID", "PatientBirthDate", "AccessionNumber", "StudyDate")
MOST_SERIES_LISTED = 20
SAME_PLACE_MM = 0.025
UNEVEN_GAP = 0.1  # of the usual gap between slices
# No user's defaults, no sidecar, no compression, and a name without any tag.
OPTIONS = ["-g", "i", "-b", "n", "-z", "n", "-f", "scan"]

Series = dict[Path, pydicom.Dataset]  # each file's header


class Converted(NamedTuple):
    nifti: Path
    files: tuple[Path, ...]  # that it was made from
    b_values: str | None  # as in a .bval file


@contextmanager
def converted_series(folder: Path) -> Iterator[Converted]:
    """The folder's series as a temporary NIfTI file. Nothing is written to the folder.

    Raises:
        ValueError: Unless the folder and those below it hold exactly one whole series.
    """
    with TemporaryDirectory(prefix="liftseg-") as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pydicom's quote the values that it dislikes
        series = _only_series(folder)
        heights = _heights(series)
        _check_gaps(heights)
        staged = Path(scratch, "series")
        _stage(series, _new_numbers(series, heights), staged)
        nifti = _convert(staged, len(series))
        bval = nifti.with_suffix(".bval")
        yield Converted(nifti, tuple(series), bval.read_text() if bval.exists() else None)


def _only_series(folder: Path) -> Series:
    files = files_below(folder)
    if len(files) > MOST_FILES:
        raise ValueError(f"holds over {MOST_FILES:,} files. Name the folder of one DICOM series")
    by_series: dict[str, Series] = defaultdict(dict)
    instances = set()
    for path in files:
        header = _image_header(path)
        if header is None:
            continue
        series_id = str(header.get("SeriesInstanceUID"))
        instance = series_id, str(header.get("SOPInstanceUID", path)), _position(header)
        if instance not in instances:  # exports may hold a file twice
            by_series[series_id][path] = header
            instances.add(instance)

    found = list(by_series.values())
    if not found:
        raise ValueError("is a folder without DICOM images. Name the image file in it")
    if len(found) > 1:
        listed = sorted(_describe(series) for series in found)[:MOST_SERIES_LISTED]
        raise ValueError(
            f"holds {len(found)} DICOM series: {'; '.join(text for _, text in listed)}. Put the "
            "one that you mean in a folder of its own, and name that"
        )
    return found[0]


def _image_header(path: Path) -> pydicom.Dataset | None:
    """None for another kind of file, and for DICOM without an image, such as a DICOMDIR."""
    is_named_so = path.suffix.lower() in (".dcm", ".ima")
    damaged = ValueError(f"holds a damaged DICOM file. {COPY_AGAIN}")
    try:
        # Forced, it also reads a file that lacks DICOM's preamble.
        header = pydicom.dcmread(path, stop_before_pixels=True, force=is_named_so)
    except InvalidDicomError:
        return None
    except PermissionError:
        raise
    except Exception:  # pydicom's are of many kinds, and may quote a tag
        raise damaged from None
    if "Rows" in header:
        return header
    kind = header.file_meta.get("MediaStorageSOPClassUID") or header.get("SOPClassUID")
    if kind in (None, MRImageStorage, EnhancedMRImageStorage):
        raise damaged
    return None


def _position(header: pydicom.Dataset) -> tuple[float, ...]:
    return tuple(float(value) for value in header.get("ImagePositionPatient") or ())


def _describe(series: Series) -> tuple[int, str]:
    """Its number, and a few words. Staff may have typed the patient's name into a description."""
    header = next(iter(series.values()))
    number = int(header.get("SeriesNumber") or 0)
    description = re.sub(r"[^\w .,+*/()-]", " ", str(header.get("SeriesDescription") or ""))
    for keyword in IDENTIFYING:
        for word in re.findall(r"[^\W_]{3,}", str(header.get(keyword) or "")):
            description = re.sub(re.escape(word), "…", description, flags=re.IGNORECASE)
    named = f" '{description.strip()}'" if description.strip() else ""
    return number, f"number {number}{named} with {len(series)} files"


def _heights(series: Series) -> dict[Path, float]:
    """Each slice's place across the stack, in mm. Scouts and files of many frames have none."""
    stacks: dict[tuple[float, ...], Series] = defaultdict(dict)
    for path, header in series.items():
        orientation = np.array(header.get("ImageOrientationPatient") or (), float)
        if len(orientation) == 6 and len(_position(header)) == 3:
            stacks[tuple(orientation.round(2))][path] = header
    if not stacks:
        return {}
    stack = max(stacks.values(), key=len)
    orientation = np.array(next(iter(stack.values())).ImageOrientationPatient, float)
    normal = np.cross(orientation[:3], orientation[3:])
    return {path: round(float(normal @ _position(header)), 2) for path, header in stack.items()}


def _check_gaps(heights: dict[Path, float]) -> None:
    """dcm2niix would spread the other slices over a missing one's place, or interpolate it."""
    gaps = np.diff(sorted(heights.values()))
    gaps = gaps[gaps > SAME_PLACE_MM]  # a diffusion series has several images in each place
    if len(gaps) and np.ptp(gaps) > UNEVEN_GAP * np.median(gaps):
        raise ValueError(
            f"has gaps of {gaps.min():.3g} to {gaps.max():.3g} mm between its slices, so some "
            "seem to be missing. Export the whole series again"
        )


def _new_numbers(series: Series, heights: dict[Path, float]) -> dict[Path, int]:
    """For slices that are not numbered as they lie, which dcm2niix would leave out."""
    is_one_volume = len(set(heights.values())) == len(heights)
    places = {
        path: (0 if is_one_volume else int(series[path].get("AcquisitionNumber") or 0), height)
        for path, height in heights.items()
    }
    if len(set(places.values())) < len(places):
        return {}  # only their numbers tell the volumes apart
    in_order = sorted(places, key=places.__getitem__)
    steps = np.diff([int(series[path].get("InstanceNumber") or 0) for path in in_order])
    if (steps > 0).all() or (steps < 0).all():
        return {}
    return {path: number for number, path in enumerate(in_order, start=1)}


def _stage(series: Series, new_numbers: dict[Path, int], folder: Path) -> None:
    """So dcm2niix sees this series alone, and no name that is too long or odd for it."""
    folder.mkdir()
    for index, path in enumerate(series):
        staged = folder / f"{index}.dcm"
        if path in new_numbers:
            copy = pydicom.dcmread(path, force=True)
            copy.InstanceNumber = new_numbers[path]
            copy.save_as(staged)
        else:
            staged.symlink_to(path.resolve())


def _convert(staged: Path, files: int) -> Path:
    """The NIfTI file that dcm2niix makes, beside the folder, of a series of so many files."""
    scratch = staged.parent
    command = [dcm2niix_program(), *OPTIONS, "-o", str(scratch), str(staged)]
    done = subprocess.run(command, capture_output=True)

    # Left aside: copies that are resampled, or that have the scanner's own trace appended.
    made = [path for path in sorted(scratch.glob("*.nii")) if "_Eq" not in path.stem]
    shapes = {path: nibabel.Nifti1Image.from_filename(path).shape for path in made}
    slices = {path: (*shape, 1)[2] for path, shape in shapes.items()}
    images = sum(prod(shape[2:]) for shape in shapes.values())
    if done.returncode or images < files:
        raise ValueError(
            "is a DICOM series that dcm2niix cannot convert whole. Export it again, or run "
            "dcm2niix on it to see why"
        )

    # A single slice beside a stack is its scout.
    stacks = [path for path in made if slices[path] > 1 and not path.stem.endswith("_ADC")]
    candidates = stacks or made
    if len(candidates) > 1:
        raise ValueError(
            f"is a DICOM series of {len(candidates)} images, such as echoes or a phase "
            f"({', '.join(path.stem for path in candidates)}). Convert it with dcm2niix, and name "
            "the file that you mean"
        )
    return candidates[0]
