"""The grammar of BIDS: entities and suffixes in files' names, and sidecars that are inherited.

Public lesion datasets bend it, as with `_adc` and `_lesion-msk` in ISLES. PyBIDS' validator rejects
such files, and its parser drops the suffix of some, so names are taken apart here.
"""

import os
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from liftseg_med.io.patients import Source, image_stem

DATASET_DESCRIPTION = "dataset_description.json"
MOST_ENTITIES = 8  # of a name whose sidecars are looked for, among all subsets of them


class BidsName(NamedTuple):
    entities: dict[str, str]  # in the name's order, "sub" first
    suffix: str


def parse_name(stem: str) -> BidsName | None:
    """From a name without its ending, such as sub-1_run-2_dwi. None if it is not of BIDS."""
    *pairs, suffix = stem.split("_")
    if not pairs or not pairs[0].startswith("sub-"):
        return None
    # A mask's name may hold its scan's suffix, as in sub-1_T2w_desc-lesion_mask.
    entities = dict(pair.split("-", 1) for pair in pairs if "-" in pair)
    return BidsName(entities, suffix)


def sidecars_of(image: Path, ending: str) -> Iterator[Path]:
    """The files of this ending that an image inherits, from its own folder up to the dataset's.

    One applies if it has the image's suffix, and no entity that the image lacks.
    """
    name = parse_name(image_stem(image))
    if name is None or len(name.entities) > MOST_ENTITIES:
        return
    pairs = [f"{key}-{value}" for key, value in name.entities.items()]
    subsets = [subset for size in range(len(pairs), -1, -1) for subset in combinations(pairs, size)]
    stems = ["_".join([*subset, name.suffix]) for subset in subsets]
    for folder in _folders_up_to_dataset(image, f"sub-{name.entities['sub']}"):
        candidates = (f"{folder}/{stem}{ending}" for stem in stems)
        yield from map(Path, filter(os.path.isfile, candidates))


def b_values_path(series: Source) -> Path:
    """The .bval file beside a series, or else one that it inherits. It need not exist."""
    beside = series.beside(".bval")
    if "_dwi." not in series.path.name or os.path.isfile(beside):  # noqa: PTH113 (never raises)
        return beside
    return next(sidecars_of(series.path, ".bval"), beside)


def _folders_up_to_dataset(image: Path, subject_folder: str) -> list[Path]:
    """The dataset's is the one that holds the subject's, which is at most three levels up."""
    folders = list(image.absolute().parents)[:4]
    names = [folder.name for folder in folders]
    return folders[: names.index(subject_folder) + 2] if subject_folder in names else folders[:1]
