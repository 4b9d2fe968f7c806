"""How BIDS, BraTS and UPENN-GBM put the patient and the role into a file's name."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from liftseg_med.io.dataset_files import DatasetImage
from liftseg_med.io.patients import Source

# Takes a file and its name without the ending. Gives None for a name that it does not know.
NameParser = Callable[[Path, str], DatasetImage | None]

_BIDS_NAME = re.compile(
    r"(?P<patient>sub-[^_]+(?:_ses-[^_]+)?)(?P<entities>_.*)?_(?P<suffix>[^_]+)"
)
_ROLE_BY_BIDS_SUFFIX = {
    "t2w": "t2",
    "flair": "flair",
    "dwi": "dwi",
    "trace": "dwi",
    "adc": "adc",
    "msk": "truth",
    "lesion-msk": "truth",
}
_BRATS2015_NAME = re.compile(
    r"VSD\.Brain.*\.(?:MR_(?P<channel>T1c|T2|Flair)|OT)\.\d+", re.IGNORECASE
)


class NamingConvention(NamedTuple):
    """A dataset layout that can be recognized from the names of its files."""

    name: str
    parse: NameParser
    truth_labels: str | None  # the label scheme of its truth, if all such datasets share one


def _parse_bids(path: Path, stem: str) -> DatasetImage | None:
    """Parse a name such as sub-1_ses-2_ce-gad_T1w. Each session counts as a patient."""
    match = _BIDS_NAME.fullmatch(stem)
    if match is None:
        return None
    entities = match["entities"] or ""
    role = _bids_role(entities.lower(), match["suffix"].lower())
    if role is None:
        return None
    return DatasetImage(match["patient"], role, Source(path))


def _bids_role(entities: str, suffix: str) -> str | None:
    """The role for a BIDS suffix and the entities before it, such as "_ce-gad", in lower case."""
    if suffix == "dwi" and re.search("-adc(_|$)", entities):
        return "adc"
    if suffix == "t1w" and "_ce-" in entities:
        return "t1c"
    if suffix == "mask" and "-brain" in entities:
        return "mask"
    if suffix in ("mask", "roi") and "lesion" in entities:
        return "truth"
    return _ROLE_BY_BIDS_SUFFIX.get(suffix)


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
        for role, pattern in patterns.items():
            match = pattern.fullmatch(stem)
            if match:
                return DatasetImage(match["patient"], role, Source(path))
        return None

    return parse


# The order matters: a file belongs to the first convention that gives it a wanted role.
CONVENTIONS = (
    NamingConvention("BIDS", _parse_bids, truth_labels=None),
    NamingConvention("BraTS 2015", _parse_brats2015, truth_labels="brats2015"),
    NamingConvention(
        "UPENN-GBM",
        _suffix_parser(r"UPENN-GBM-\d+_\d+", t1c="_T1GD", t2="_T2", flair="_FLAIR", truth="_segm"),
        truth_labels="brats2021",
    ),
    NamingConvention(
        "BraTS 2023",
        _suffix_parser(".+", t1c="-t1c", t2="-t2w", flair="-t2f", truth="-seg"),
        truth_labels="brats2023",
    ),
    NamingConvention(
        "BraTS 2017 to 2021",
        _suffix_parser(".+", t1c="_t1ce", t2="_t2", flair="_flair", truth="_segm?"),
        truth_labels="brats2021",
    ),
)

# Ids that name a person and then one of their visits.
_VISIT = re.compile(r"(sub-[^_]+)_ses-.*|(BraTS-[A-Z-]+-\d{5})-\d{3}|(UPENN-GBM-\d+)_\d+")


def subject_of(patient_id: str) -> str:
    """The person whom an id stands for. Their visits are patients of their own."""
    visit = _VISIT.fullmatch(patient_id)
    return "".join(visit.groups(default="")) if visit else patient_id
