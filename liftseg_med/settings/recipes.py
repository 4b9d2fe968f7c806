"""The built-in recipes, described without importing them."""

from typing import NamedTuple


class Recipe(NamedTuple):
    function: str
    channels: list[str]
    classes: list[str]
    windows: dict[str, str]  # what each window is laid over


RESTRICTED = {"restricted": "DWI, less a handicap for the distance from the seed"}

RECIPES = {
    "glioma": Recipe(
        "liftseg_med.lifting.glioma:lift",
        channels=["t1c", "t2", "flair"],
        classes=["necrosis", "edema", "enhancing"],
        windows={
            "lesion": "FLAIR with some T2, less a handicap for symmetry and distance",
            "rim": "T1c within the lesion",
            "enhancing": "T1c within the lesion, as applied inside the core",
            "nonenhancing": "T2 minus T1c within a lesion that hardly enhances",
        },
    ),
    "abscess": Recipe(
        "liftseg_med.lifting.diffusion:lift_abscess",
        channels=["dwi", "adc", "t2"],
        classes=["abscess", "edema"],
        windows=RESTRICTED | {"edema": "T2"},
    ),
    "stroke": Recipe(
        "liftseg_med.lifting.diffusion:lift_stroke",
        channels=["dwi", "adc"],
        classes=["infarct"],
        windows=RESTRICTED,
    ),
}
