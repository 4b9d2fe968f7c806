"""How BraTS and UPENN-GBM put the patient and the role into a file's name."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from liftseg_med.io.cohorts.dataset_files import DatasetImage
from liftseg_med.io.patients import Source, image_stem

# Takes a file and its name without the ending. Gives None for a name that it does not know.
NameParser = Callable[[Path, str], DatasetImage | None]

_BRATS2015_NAME = re.compile(
    r"VSD\.Brain.*\.(?:MR_(?P<channel>T1c?|T2|Flair)|OT)\.\d+", re.IGNORECASE
)
_BRATS_TRUTH = re.compile(
    r"BraTS-(?P<family>GLI|SSA|GoAT|MET|MEN-RT|MEN|PED)-\d+(-(?P<visit>\d+))?[-_](seg|gtv)",
    re.IGNORECASE,
)
_SCHEME_BY_FAMILY = {
    "gli": "brats2023",
    "ssa": "brats2023",
    "goat": "brats2023",
    "met": "brats_metastases",
    "men": "brats_meningioma",
    "men-rt": "brats_meningioma_rt",
}
_FIRST_VISIT_AFTER_TREATMENT = 100
_PEDIATRIC_RELEASE = re.compile(r"BraTS[-_ ]?(?:PEDs?[-_ ]?)?(202[3-9])", re.IGNORECASE)
# Files that their release names unlike all others, with the name that they should have.
_MISNAMED = {("BraTS20_Training_355", "W39_1998.09.19_Segm"): "BraTS20_Training_355_seg"}


class NamingConvention(NamedTuple):
    """A dataset layout that can be recognized from the names of its files."""

    name: str
    parse: NameParser
    truth_labels: str | None  # the label scheme of its truth, unless `schemes_by_name` tells


def _parse_brats2015(path: Path, stem: str) -> DatasetImage | None:
    """Parse a name such as VSD.Brain.XX.O.MR_T2.54515. Only a folder names the patient."""
    match = _BRATS2015_NAME.fullmatch(stem)
    if match is None:
        return None
    role = match["channel"].lower() if match["channel"] else "truth"
    patient_folder = path.parent
    if patient_folder.name.upper().startswith("VSD."):  # the release has a folder for each file
        patient_folder = patient_folder.parent
    return DatasetImage(patient_folder.name, role, Source(path))


def _suffix_parser(patient_pattern: str, **suffix_by_role: str) -> NameParser:
    """Make a parser for names that are an id and a suffix, both given as regular expressions."""
    patterns = {
        role: re.compile(f"(?P<patient>{patient_pattern}){suffix}", re.IGNORECASE)
        for role, suffix in suffix_by_role.items()
    }

    def parse(path: Path, stem: str) -> DatasetImage | None:
        stem = _MISNAMED.get((path.parent.name, stem), stem)
        for role, pattern in patterns.items():
            match = pattern.fullmatch(stem)
            if match:
                return DatasetImage(match["patient"], role, Source(path))
        return None

    return parse


# The order matters: a file belongs to the first convention that gives it a wanted role.
CONVENTIONS = (
    NamingConvention("BraTS 2015", _parse_brats2015, truth_labels="brats2015"),
    NamingConvention(
        "UPENN-GBM",
        _suffix_parser(
            r"UPENN-GBM-\d+_\d+", t1="_T1", t1c="_T1GD", t2="_T2", flair="_FLAIR", truth="_segm"
        ),
        truth_labels="brats2021",
    ),
    NamingConvention(
        "BraTS meningioma radiotherapy",
        _suffix_parser(r"BraTS-MEN-RT-\d+-\d+", t1c="_t1c", truth="_gtv"),
        truth_labels="brats_meningioma_rt",
    ),
    NamingConvention(
        "BraTS 2023",
        _suffix_parser(".+", t1="-t1n", t1c="-t1c", t2="-t2w", flair="-t2f", truth="-seg"),
        truth_labels="brats2023",
    ),
    NamingConvention(
        "BraTS 2017 to 2021",
        _suffix_parser(".+", t1="_t1", t1c="_t1ce", t2="_t2", flair="_flair", truth="_segm?"),
        truth_labels="brats2021",
    ),
)


def schemes_by_name(truth: Path) -> list[str]:
    """The label schemes that a truth may have, by the BraTS family in its name; else none.

    The pediatric releases share their files' names but not their labels. Both are given, unless a
    folder states the year.
    """
    match = _BRATS_TRUTH.fullmatch(image_stem(truth))
    if match is None:
        return []
    family = match["family"].lower()
    if family == "gli" and int(match["visit"] or 0) >= _FIRST_VISIT_AFTER_TREATMENT:
        return ["brats2024"]
    if family != "ped":
        return [_SCHEME_BY_FAMILY[family]]
    years = set(_PEDIATRIC_RELEASE.findall(str(truth.absolute().parent)))
    stated = {"brats_pediatric2023" if year == "2023" else "brats_pediatric2024" for year in years}
    return sorted(stated) or ["brats_pediatric2023", "brats_pediatric2024"]


# Ids that name a person and then one of their visits.
_VISIT = re.compile(r"(sub-[^_]+)_ses-.*|(BraTS-[A-Z-]+-\d{4,5})-\d{1,3}|(UPENN-GBM-\d+)_\d+")


def subject_of(patient_id: str) -> str:
    """The person whom an id stands for. Their visits are patients of their own."""
    visit = _VISIT.fullmatch(patient_id)
    return "".join(visit.groups(default="")) if visit else patient_id
