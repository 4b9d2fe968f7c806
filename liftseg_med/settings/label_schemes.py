"""What the values of a truth mask stand for. The values alone cannot tell, so nothing guesses."""

BACKGROUND = "background"

SCHEMES: dict[str, dict[int, str]] = {
    "brats2012": {1: "edema", 2: "tumor_core"},
    "brats2015": {1: "necrosis", 2: "edema", 3: "necrosis", 4: "enhancing"},
    "brats2021": {1: "necrosis", 2: "edema", 4: "enhancing"},
    "brats2023": {1: "necrosis", 2: "edema", 3: "enhancing"},
    "brats2024": {1: "necrosis", 2: "edema", 3: "enhancing", 4: BACKGROUND},  # 4 is the cavity
    "decathlon": {1: "edema", 2: "necrosis", 3: "enhancing"},
}


def schemes_that_fit(values: set[int], regions: set[str]) -> list[str]:
    """The schemes that define all these values, and name no class or region but these."""
    fitting = []
    for name, scheme in SCHEMES.items():
        defines_values = values <= {0, *scheme}
        names_are_known = set(scheme.values()) <= {BACKGROUND, *regions}
        if defines_values and names_are_known:
            fitting.append(name)
    return fitting
