"""The labels as a DICOM Segmentation for each patient, with a report of its volumes beside it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.export.cases import Case
from liftseg_med.export.dicom.contents import Contents, Finding
from liftseg_med.export.dicom.reference import Reference
from liftseg_med.export.dicom.report import report_of
from liftseg_med.export.dicom.scan import read_reference, unchanged_reference
from liftseg_med.export.dicom.segmentation import segmentation_of
from liftseg_med.io.dicom.tags import pydicom_silenced
from liftseg_med.output import arrays
from liftseg_med.pipeline import CORRECTED_METHOD
from liftseg_med.settings.regions import regions_of
from liftseg_med.volume import Grid

ENDING = ".dcm"
REPORT = "_volumes"  # after the patient's id


@dataclass
class Written:
    """What became of each patient, by their id.

    Attributes:
        paths: Of their Segmentation.
        refused: Why they have none.
    """

    paths: dict[str, Path] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)


def write_dicom_seg(root: Path, cases: Sequence[Case], warn: Callable[[str], None]) -> Written:
    """A patient whose series cannot be referred to is refused alone."""
    written = Written()
    taken = {case.id.lower() for case in cases}
    for case in cases:
        grid = arrays.read_grid(case.folder)
        with pydicom_silenced():  # of values that are the source's, and must stay as they are
            try:
                reference = _reference(case, grid, warn)
            except ScanError as error:
                written.refused[case.id] = str(error)
                continue
            labels = case.labels()
            contents = _contents(case, labels, grid)
            segmentation = segmentation_of(labels, contents, reference)

            report_name = case.id + REPORT
            while report_name.lower() in taken:
                report_name += "_"
            taken.add(report_name.lower())
            written.paths[case.id] = root / f"{case.id}{ENDING}"
            segmentation.save_as(written.paths[case.id])
            report_of(contents, segmentation).save_as(root / f"{report_name}{ENDING}")
    return written


def _reference(case: Case, grid: Grid, warn: Callable[[str], None]) -> Reference:
    role, source = unchanged_reference(case.folder)
    try:
        reference = read_reference(source, grid)
    except ValueError as error:
        raise ScanError(f"{role}: {source} {error}.") from None
    for warning in reference.warnings:
        warn(f"patient {case.id}: {role}: {source} {warning}")
    return reference


def _contents(case: Case, labels: np.ndarray, grid: Grid) -> Contents:
    provenance = case.folder.read_provenance()
    classes = provenance.settings.classes
    voxels = np.bincount(labels[labels > 0], minlength=256)
    findings = [
        Finding(region.name, region.labels, int(voxels[region.labels].sum()) * grid.voxel_ml)
        for region in regions_of(provenance.settings)
        if region.is_lesion
    ]
    is_corrected = case.method == CORRECTED_METHOD
    status = ["corrected" if is_corrected else "automatic"]
    if case.decision in ("accepted", "rejected"):
        status.append(case.decision)
    return Contents(
        segments=findings[: len(classes)],
        regions=findings[len(classes) :],
        is_corrected=is_corrected,
        is_learned=provenance.model is not None,
        status=", ".join(status),
    )
