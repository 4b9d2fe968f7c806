"""What the values of a truth mask stand for. The values alone cannot tell, so nothing guesses.

docs/datasets.md names the source of each scheme.
"""

from collections.abc import Collection
from typing import NamedTuple

BACKGROUND = "background"
IGNORE = "ignore"  # nnU-Net's name for voxels that nobody has labelled


class LesionRule(NamedTuple):
    """How a truth is divided into lesions. The defaults are those of BraTS 2023 for glioma."""

    dilation_mm: float = 3  # parts that meet when each grows by this much are one lesion
    least_mm3: float = 50  # a lesion of no more than this is left out


class Scheme(NamedTuple):
    datasets: str  # that use it, in words
    classes: dict[int, str]  # a class or region for each value
    lesions: LesionRule = LesionRule()


_SINCE_2023 = {1: "necrosis", 2: "edema", 3: "enhancing"}
_WITH_CAVITY = _SINCE_2023 | {4: BACKGROUND}

SCHEMES = {
    "brats2012": Scheme("BraTS 2012", {1: "edema", 2: "tumor_core"}),
    "brats2015": Scheme(
        "BraTS 2013 to 2015", {1: "necrosis", 2: "edema", 3: "necrosis", 4: "enhancing"}
    ),
    "brats2021": Scheme("BraTS 2017 to 2021", {1: "necrosis", 2: "edema", 4: "enhancing"}),
    "brats2023": Scheme("BraTS 2023 adult glioma, and Africa", _SINCE_2023),
    "brats2024": Scheme("BraTS adult glioma after treatment", _WITH_CAVITY),
    "brats_metastases": Scheme("BraTS metastases", _WITH_CAVITY, LesionRule(1, 2)),
    "brats_meningioma": Scheme("BraTS meningioma", _SINCE_2023, LesionRule(1, 50)),
    "brats_meningioma_rt": Scheme("BraTS meningioma radiotherapy", {1: "gtv"}, LesionRule(1, 50)),
    "brats_pediatric2023": Scheme("BraTS pediatric of 2023", _SINCE_2023),
    "brats_pediatric2024": Scheme(
        "BraTS pediatric from 2024", {1: "enhancing", 2: "necrosis", 3: "necrosis", 4: "edema"}
    ),
    "decathlon": Scheme(
        "the Decathlon's brain tumors", {1: "edema", 2: "necrosis", 3: "enhancing"}
    ),
}


def scheme_suits(name: str, regions: Collection[str]) -> bool:
    """Whether a scheme names no class or region but these."""
    return set(SCHEMES[name].classes.values()) <= {BACKGROUND, *regions}


def describe_schemes(names: Collection[str]) -> str:
    """For a message that leaves the choice to the user, who alone knows the dataset."""
    return "; ".join(f"{name} for {SCHEMES[name].datasets}" for name in names)
