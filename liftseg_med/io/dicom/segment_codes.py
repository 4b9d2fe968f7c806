"""The codes that say in DICOM what a segment shows, and the names of classes that they go with."""

from pydicom import Dataset
from pydicom.sr.coding import Code

BACKGROUND_CODE = Code("125040", "DCM", "Background")
LESION_CODE = Code("52988006", "SCT", "Lesion")

# Each tells one class from the others. All but the infarct are in DICOM's context group 7159.
CODE_BY_CLASS = {
    "abscess": Code("44132006", "SCT", "Abscess"),
    "cyst": Code("367643001", "SCT", "Cyst"),
    "edema": Code("79654002", "SCT", "Edema"),
    "enhancing": Code("C113842", "NCIt", "Enhancing Lesion"),
    "hemorrhage": Code("50960005", "SCT", "Hemorrhage"),
    "infarct": Code("55641003", "SCT", "Infarct"),
    "necrosis": Code("6574001", "SCT", "Necrosis"),
}


def code_of_segment(segment: Dataset) -> Code:
    """Its type. pydicom holds a code of the retired scheme SRT equal to its successor in SCT."""
    (item, *_) = segment.get("SegmentedPropertyTypeCodeSequence") or [Dataset()]
    keywords = ("CodeValue", "CodingSchemeDesignator", "CodeMeaning")
    value, scheme, meaning = (str(item.get(keyword) or "") for keyword in keywords)
    return Code(value, scheme, meaning)


def class_of_code(code: Code) -> str:
    """Empty for a code that tells no class, such as that of tissue or of a mass."""
    return next((name for name, own in CODE_BY_CLASS.items() if own == code), "")
