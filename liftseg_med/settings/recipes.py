"""What each built-in recipe needs and offers, so that settings are checked without its code."""

from typing import NamedTuple


class Recipe(NamedTuple):
    channels: list[str]
    classes: list[str]
    windows: dict[str, str]  # by name, the image that each window is applied to


RESTRICTED = {"restricted": "DWI, less a penalty for the distance from the seed"}

RECIPES = {
    "glioma": Recipe(
        channels=["t1c", "t2", "flair"],
        classes=["necrosis", "edema", "enhancing"],
        windows={
            "lesion": "FLAIR with some T2, less a penalty for symmetry and distance",
            "rim": "T1c within the lesion",
            "enhancing": "T1c within the lesion, as applied inside the core",
            "nonenhancing": "T2 minus T1c within a lesion that hardly enhances",
        },
    ),
    "abscess": Recipe(
        channels=["dwi", "adc", "t2"],
        classes=["abscess", "edema"],
        windows=RESTRICTED | {"edema": "T2"},
    ),
    "stroke": Recipe(
        channels=["dwi", "adc"],
        classes=["infarct"],
        windows=RESTRICTED,
    ),
}
