"""The tags by which an archive files a new object with the patient's study."""

from pydicom import Dataset, config
from pydicom.datadict import dictionary_VR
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
UNSTATED_METHOD = "Not stated in the source images"
UTF_8 = "ISO_IR 192"


def identity_of(header: Dataset) -> Dataset:
    """Those of an image. A date or the like that DICOM does not allow is left empty."""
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
    """Names and ids stay as they are even if they are too long, since archives match by them."""
    value = header.get(keyword) or ""
    text = "\\".join(map(str, value)) if isinstance(value, MultiValue) else str(value)
    if keyword == "PatientSex":
        return text if text in ("M", "F", "O") else ""
    representation = dictionary_VR(keyword)
    if representation in ("DA", "TM", "AS"):
        try:
            validate_value(representation, text, config.RAISE)
            {"DA": DA, "TM": TM, "AS": str}[representation](text)  # a 31st of June, say
        except ValueError:
            return ""
    return text
