"""The built-in recipes, described without importing them."""

from typing import NamedTuple


class Recipe(NamedTuple):
    function: str
    channels: list[str]
    classes: list[str]
    windows: list[str]


RECIPES = {
    "glioma": Recipe(
        "liftseg_med.lifting.glioma:lift",
        channels=["t1c", "t2", "flair"],
        classes=["necrosis", "edema", "enhancing"],
        windows=["lesion", "rim", "enhancing", "nonenhancing"],
    ),
    "abscess": Recipe(
        "liftseg_med.lifting.diffusion:lift_abscess",
        channels=["dwi", "adc", "t2"],
        classes=["abscess", "edema"],
        windows=["restricted", "edema"],
    ),
    "stroke": Recipe(
        "liftseg_med.lifting.diffusion:lift_stroke",
        channels=["dwi", "adc"],
        classes=["infarct"],
        windows=["restricted"],
    ),
}
