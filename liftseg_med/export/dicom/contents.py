"""What a patient's final labels hold, in DICOM's terms."""

from dataclasses import dataclass, field

import numpy as np
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code
from pydicom.uid import generate_uid

from liftseg_med.export.cases import Case
from liftseg_med.io.dicom.segment_codes import CODE_BY_CLASS, LESION_CODE
from liftseg_med.masks.label_sets import LabelSet
from liftseg_med.pipeline import CORRECTED_METHOD

PROGRAM = "liftseg-med"
CATEGORY = codes.SCT.MorphologicallyAbnormalStructure
SITE = codes.SCT.Brain


def new_uid() -> str:
    """From a UUID, which needs no registered root."""
    return generate_uid(prefix=None)


@dataclass(frozen=True)
class Finding:
    """A segment, or a region that is a union of segments.

    Attributes:
        name: Of its class or region.
        values: Those that it has in our labels.
        tracking_uid: Ties its volume in the report to its segment.
    """

    name: str
    values: list[int]
    volume_ml: float
    tracking_uid: str = field(default_factory=new_uid)

    @property
    def code(self) -> Code:
        return CODE_BY_CLASS.get(self.name, LESION_CODE)


@dataclass(frozen=True)
class Contents:
    """Of one patient's labels.

    Attributes:
        segments: One for each label, also if the patient has none of it.
        regions: The unions of these that the settings name.
        shown: Where a patient's sequences do not tell all classes, which they do. Else empty.
        is_corrected: Whether a user has changed the labels.
        is_learned: Whether a fitted model made them.
        status: In words, as in "corrected, accepted".
    """

    segments: list[Finding]
    regions: list[Finding]
    shown: str
    is_corrected: bool
    is_learned: bool
    status: str


def contents_of(case: Case, labels: np.ndarray, voxel_ml: float) -> Contents:
    segments, regions = findings_of(labels, case.label_set, voxel_ml)
    is_corrected = case.method == CORRECTED_METHOD
    status = ["corrected" if is_corrected else "automatic"]
    if case.decision in ("accepted", "rejected"):
        status.append(case.decision)
    is_learned = case.folder.read_provenance().model is not None
    shown = case.label_set.describe()
    return Contents(segments, regions, shown, is_corrected, is_learned, ", ".join(status))


def findings_of(
    labels: np.ndarray, label_set: LabelSet, voxel_ml: float
) -> tuple[list[Finding], list[Finding]]:
    """The segments, and the regions. What is not told is in neither, since 0 ml would be untrue."""
    voxels = np.bincount(labels[labels > 0], minlength=max(label_set.values) + 1)

    def finding(name: str, values: list[int]) -> Finding:
        return Finding(name, values, int(voxels[values].sum()) * voxel_ml)

    segments = [finding(label.name, [label.value]) for label in label_set.labels]
    regions = [
        finding(name, values)
        for name, classes in label_set.regions.items()
        if (values := label_set.legend.values_of(classes))
        and 0 not in values
        and name not in label_set.names.values()
    ]
    return segments, regions
