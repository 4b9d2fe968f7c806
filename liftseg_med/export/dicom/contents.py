"""What a patient's final labels hold, in DICOM's terms."""

from dataclasses import dataclass, field

from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code
from pydicom.uid import generate_uid

from liftseg_med.io.dicom.segment_codes import CODE_BY_CLASS, LESION_CODE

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
        is_corrected: Whether a user has changed the labels.
        is_learned: Whether a fitted model made them.
        status: In words, as in "corrected, accepted".
    """

    segments: list[Finding]
    regions: list[Finding]
    is_corrected: bool
    is_learned: bool
    status: str
