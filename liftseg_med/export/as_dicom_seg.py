"""The labels as a DICOM Segmentation for each patient, with a report of its volumes beside it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from liftseg_med.errors import ScanError
from liftseg_med.export.cases import Case
from liftseg_med.export.dicom.contents import contents_of
from liftseg_med.export.dicom.reference import Reference
from liftseg_med.export.dicom.report import report_of
from liftseg_med.export.dicom.scan import read_reference, unchanged_reference
from liftseg_med.export.dicom.segmentation import segmentation_of
from liftseg_med.io.dicom.tags import pydicom_silenced
from liftseg_med.output import arrays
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
            contents = contents_of(case, labels, grid.voxel_ml)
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
    role, source = unchanged_reference(case.folder.read_provenance())
    try:
        reference = read_reference(source, grid)
    except ValueError as error:
        raise ScanError(f"{role}: {source} {error}.") from None
    for warning in reference.warnings:
        warn(f"patient {case.id}: {role}: {source} {warning}")
    return reference
