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


def schemes_that_fit(values: set[int], names: set[str]) -> list[str]:
    """The schemes that have all these values, and speak only of these classes and regions."""
    return [
        scheme
        for scheme, meaning in SCHEMES.items()
        if values <= {0, *meaning} and set(meaning.values()) <= {BACKGROUND, *names}
    ]
