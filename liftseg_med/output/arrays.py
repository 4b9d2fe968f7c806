"""The arrays in a patient's folder. All volumes there lie on the reference's grid."""

import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from liftseg_med.io.files import atomic
from liftseg_med.io.images.image import open_image, write_image
from liftseg_med.lifting.features import Features
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.pipeline import OUR_METHOD
from liftseg_med.records.stage_records import ScoreRecord
from liftseg_med.volume import Box, Grid, unpad


def read_grid(folder: PatientFolder) -> Grid:
    return open_image(folder.brain_mask).grid


def read_brain(folder: PatientFolder) -> np.ndarray:
    return open_image(folder.brain_mask).read_labels().data > 0


def read_channel(folder: PatientFolder, name: str, box: Box) -> np.ndarray:
    return open_image(folder.aligned(name)).read(box=box).data


def read_labels(folder: PatientFolder, method: str = OUR_METHOD) -> np.ndarray:
    return open_image(folder.labels(method)).read_labels().data


def read_aligned_mask(folder: PatientFolder, role: str) -> np.ndarray:
    return open_image(folder.aligned(role)).read_labels().data


def read_truth(folder: PatientFolder) -> np.ndarray | None:
    """The truth that the patient was scored against, or None if they have none."""
    record = folder.read_record("score", ScoreRecord)
    whole = read_whole_truth(folder, record)
    return None if whole is None else unpad(whole, record.truth_margins)


def read_whole_truth(folder: PatientFolder, record: ScoreRecord) -> np.ndarray | None:
    """As `read_truth`, with what lies within the record's margins beyond the reference."""
    if folder.relative_name(folder.aligned("truth")) not in record.files:
        return None
    if not np.any(record.truth_margins):
        return read_aligned_mask(folder, "truth")
    with np.load(folder.whole_truth) as saved:
        return saved["truth"]


def write_truth(
    folder: PatientFolder, whole: np.ndarray, margins: list[tuple[int, int]], grid: Grid
) -> list[str]:
    """Write a truth that goes beyond the grid by these margins. Returns the files' names."""
    write_image(folder.aligned("truth"), unpad(whole, margins), grid)
    if not np.any(margins):
        return [folder.relative_name(folder.aligned("truth"))]
    with atomic(folder.whole_truth) as partial:
        np.savez_compressed(partial, truth=whole)
    return [folder.relative_name(path) for path in (folder.aligned("truth"), folder.whole_truth)]


def read_features(path: Path) -> Features:
    with np.load(path) as saved:
        box = tuple(slice(start, stop) for start, stop in saved["box"].tolist())
        return Features(saved["names"].tolist(), saved["maps"], saved["domain"], box)


def write_features(path: Path, features: Features) -> None:
    arrays = {
        "names": np.array(features.names),
        "maps": features.maps,
        "domain": features.domain,
        "box": np.array([(axis.start, axis.stop) for axis in features.box]),
    }
    write_arrays(path, arrays.items(), zipfile.ZIP_DEFLATED)


def write_arrays(path: Path, arrays: Iterable[tuple[str, np.ndarray]], compression: int) -> None:
    """As np.savez, but one array at a time, and packed several times as fast."""
    with (
        atomic(path) as partial,
        zipfile.ZipFile(partial, "w", compression, compresslevel=1) as archive,
    ):
        for name, array in arrays:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array)
