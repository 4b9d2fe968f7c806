"""The tags by which an archive files a new object with the patient's study."""

from pydicom import Dataset, config
from pydicom.datadict import dictionary_VM, dictionary_VR
from pydicom.multival import MultiValue
from pydicom.valuerep import DA, TM, validate_value

# These must be present, even if empty. Anonymizers often remove them.
REQUIRED = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "ReferringPhysicianName"),
    *("StudyDate", "StudyTime", "StudyID", "AccessionNumber", "PositionReferenceIndicator"),
)
OPTIONAL = (
    *("IssuerOfPatientID", "PatientAge", "StudyDescription", "DeidentificationMethod"),
    # What is derived from an image that has lost detail must say so too.
    *("LossyImageCompression", "LossyImageCompressionRatio", "LossyImageCompressionMethod"),
)
# Archives match by these, so they stay as they are even if they are too long.
MATCHED = ("PatientName", "PatientID", "AccessionNumber")
PARSERS = {"DA": DA, "TM": TM}
UNSTATED_METHOD = "Not stated in the source images"
UTF_8 = "ISO_IR 192"


def identity_of(header: Dataset) -> Dataset:
    """Those of an image. A value that DICOM does not allow is left empty."""
    identity = Dataset()
    values = {keyword: _valid_text(header, keyword) for keyword in (*REQUIRED, *OPTIONAL)}
    for keyword, text in values.items():
        if text or keyword in REQUIRED:
            setattr(identity, keyword, text)
    if not all(text.isascii() for text in values.values()):
        identity.SpecificCharacterSet = UTF_8
    if header.get("PatientIdentityRemoved") == "YES":
        identity.PatientIdentityRemoved = "YES"
        identity.DeidentificationMethod = values["DeidentificationMethod"] or UNSTATED_METHOD
    return identity


def _valid_text(header: Dataset, keyword: str) -> str:
    representation = dictionary_VR(keyword)
    try:
        value = header.get(keyword) or ""
        parts = [*map(str, value if isinstance(value, MultiValue) else [value])]
        if keyword in MATCHED:
            return " ".join(parts)
        for part in parts:
            validate_value(representation, part.encode(), config.RAISE)
            if representation in PARSERS:  # which also refuse a range, or a 31st of June
                PARSERS[representation](part)
    except ValueError:
        return ""
    text = ("\\" if dictionary_VM(keyword) != "1" else " ").join(parts)
    return "" if keyword == "PatientSex" and text not in ("M", "F", "O") else text
