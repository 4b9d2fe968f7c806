"""What a file of a BIDS dataset can serve as. Entities are compared whole, in any case."""

import json
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from liftseg_med.errors import UsageError
from liftseg_med.io.files import read_user_text
from liftseg_med.io.images.bids_names import BidsName, sidecars_of

RAW = "raw"  # in place of a pipeline's name
MASK_SUFFIXES = ("mask", "msk", "roi", "dseg", "seg")
NO_CONTRAST_AGENT = ("no", "none", "pre", "native", "false")
# What scanners compute from a diffusion series. Datasets name it in an entity of a `_dwi` file.
DIFFUSION_MAPS = ("trace", "adc", "eadc", "expadc", "fa", "colfa", "s0map", "b0")

_LESION = re.compile(
    "(t1w?|t2w?|flair|dwi|acute|subacute|chronic|stroke|ms|manual|whole)?"
    "(lesions?|tumou?r|infarct|stroke|abscess|wmh)"
    r"(acute|subacute|chronic|manual|mask)?\d*"
)


@dataclass(frozen=True)
class BidsFile:
    """An image of the dataset."""

    path: Path
    name: BidsName
    pipeline: str  # its folder under derivatives/, or RAW

    @cached_property
    def facts(self) -> dict[str, str]:
        """All that the setting `pick` can choose by."""
        return self.name.entities | {"suffix": self.name.suffix, "pipeline": self.pipeline}

    def get(self, key: str) -> str | None:
        return comparable(self.facts.get(key))

    @property
    def subject(self) -> str:
        return f"sub-{self.name.entities['sub']}"

    @property
    def patient(self) -> str:
        """Each session counts as a patient."""
        session = self.name.entities.get("ses")
        return f"{self.subject}_ses-{session}" if session else self.subject

    @property
    def suffix_words(self) -> list[str]:
        return self.name.suffix.lower().split("-")

    @property
    def is_mask(self) -> bool:
        is_named_lesion = _LESION.fullmatch(self.suffix_words[0]) is not None
        return is_named_lesion or any(word in MASK_SUFFIXES for word in self.suffix_words)

    @property
    def diffusion_map(self) -> str | None:
        """Which of DIFFUSION_MAPS it is, if any."""
        named = [self.get("suffix")]
        if self.get("suffix") == "dwi":
            named = [self.get(key) for key in ("rec", "acq", "desc")]
        return next((name for name in named if name in DIFFUSION_MAPS), None)


def comparable(value: str | None) -> str | None:
    """So that run-01 is run 1, and FLAIR is flair."""
    if value is None:
        return None
    return value.lstrip("0") or "0" if value.isdigit() else value.lower()


def role_of_file(file: BidsFile, channels: Collection[str], classes: Collection[str]) -> str | None:
    """One of the channels, "truth" or "mask". None for a file that is none of these."""
    if file.is_mask:
        return _role_of_mask(file, classes)
    if file.get("part") not in (None, "mag"):
        return None
    suffix = file.name.suffix.lower()
    if file.diffusion_map:
        names = ["dwi"] if file.diffusion_map == "trace" else []
        names.append(file.diffusion_map)
    elif suffix == "t1w" and {"t1", "t1w", "t1c"} & set(channels):
        names = ["t1c"] if _has_contrast_agent(file) else ["t1", "t1w"]
    else:
        names = [suffix, suffix.removesuffix("w")]
    return next((name for name in names if name in channels), None)


def _role_of_mask(file: BidsFile, classes: Collection[str]) -> str | None:
    named = [value for key in ("label", "desc", "seg") if (value := file.get(key))]
    words = named + file.suffix_words
    if "brain" in words:
        return "mask"
    own_classes = {name.replace("_", "") for name in classes} if len(classes) == 1 else ()
    is_lesion = any(_LESION.fullmatch(word) or word in own_classes for word in words)
    is_bare = words == ["msk"]  # as in ISLES 2022
    return "truth" if is_lesion or is_bare or file.get("label") == "l" else None


def _has_contrast_agent(file: BidsFile) -> bool:
    """By the entity `ce`, or else by the nearest sidecar that says."""
    agent = file.get("ce")
    if agent is None:
        stated = (_read_sidecar(path) for path in sidecars_of(file.path, ".json"))
        agents = (fields.get("ContrastBolusIngredient") for fields in stated)
        agent = str(next(filter(None, agents), "none")).lower()
    return agent not in (*NO_CONTRAST_AGENT, "unknown")


def _read_sidecar(path: Path) -> dict[str, object]:
    """One that cannot be read says nothing, and its scan is then taken as its name has it."""
    try:
        fields = json.loads(read_user_text(path))
    except (UsageError, ValueError):
        return {}
    return fields if isinstance(fields, dict) else {}
