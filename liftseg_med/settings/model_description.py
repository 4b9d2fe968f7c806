"""model.json: all that a model's file holds beside its trees. docs/fitting.md has the format.

The file may be a stranger's. So it can give only the settings listed here, and none of those names
a function or a path.
"""

import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationError, model_validator

from liftseg_med.errors import UsageError
from liftseg_med.settings.sections import LabelScheme, Name, Number, Section, Solver

MODEL_FORMAT = 2
DESCRIPTION = "model.json"
MOST_BYTES = 200_000_000  # unpacked; a model of ours has a few million


class ModelPreset(Section):
    """The settings that a model gives when it serves as a preset."""

    channels: list[Name] = Field(min_length=1)
    classes: list[Name] = Field(min_length=1, max_length=255)
    regions: dict[Name, list[Name]]
    mean_of: list[Name]
    default_truth_labels: LabelScheme | None
    bias_correction: Literal["none", "n4"]
    outline_lam: Number = Field(ge=0)
    solver: Solver
    # Format 1 has none of these.
    segment_names: dict[str, Name] = {}
    lesion_dilation_mm: Number | None = Field(default=None, ge=0, le=30)
    lesion_least_mm3: Number | None = Field(default=None, ge=0)


class Threshold(Section):
    """Candidates for the union of these labels are dropped if their weight is under `least`."""

    labels: list[int] = Field(min_length=1)
    least: Number = Field(ge=0)


class Traits(Section):
    """What a model keeps of a scan that it was fitted on. No image can be made from it.

    Attributes:
        signatures: For each channel, 256 bits that are much the same for the same scan.
        spacing: The voxel's sizes in mm, in rising order.
        skews: For each channel, how lopsided its histogram is, from −1 to 1.
        correlations: Of each pair of channels.
    """

    signatures: list[Annotated[str, Field(pattern="^[0-9a-f]{64}$")]]
    spacing: tuple[Number, Number, Number]
    skews: list[Number]
    correlations: list[Number]


class Calibration(Section):
    """The line that leads from the trees' confidence to the Dice of the whole lesion."""

    slope: Number = Field(ge=0, le=100)
    offset: Number = Field(ge=-100, le=100)

    def dice(self, confidence: float) -> float:
        return round(min(max(self.slope * confidence + self.offset, 0), 1), 3)


class Description(Section):
    format_version: int
    liftseg_med: str = Field(max_length=40)
    preset: ModelPreset
    recipe: Literal["glioma", "abscess", "stroke"] | None
    thresholds: list[Threshold] = Field(max_length=1000)
    fitted_on: list[Traits] = Field(min_length=1)
    calibration: Calibration | None = None  # format 1 has none

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        count = len(self.preset.channels)
        for traits in self.fitted_on:
            lengths = len(traits.signatures), len(traits.skews), len(traits.correlations)
            if lengths != (count, count, count * (count - 1) // 2):
                raise ValueError("fitted_on does not fit the channels")
        for threshold in self.thresholds:
            if not all(1 <= label <= len(self.preset.classes) for label in threshold.labels):
                raise ValueError("a threshold is for a class that the model lacks")
        return self


def least_weights(thresholds: list[Threshold]) -> dict[tuple[int, ...], float]:
    """By the labels of each region, as the learner takes them."""
    return {tuple(threshold.labels): threshold.least for threshold in thresholds}


def is_model_file(path: Path) -> bool:
    """As opposed to a preset in YAML."""
    return path.suffix.lower() == ".liftseg" or zipfile.is_zipfile(path)


def read_description(path: Path) -> Description:
    with open_model(path) as archive:
        return description_in(archive)


def description_in(archive: zipfile.ZipFile) -> Description:
    stored = json.loads(archive.read(DESCRIPTION))
    if int(stored["format_version"]) > MODEL_FORMAT:
        raise UsageError(
            f"The model {archive.filename} has format {int(stored['format_version'])}, of a later "
            "release. Upgrade liftseg-med."
        )
    return Description.model_validate(stored)


@contextmanager
def open_model(path: Path) -> Iterator[zipfile.ZipFile]:
    """Open a model's archive. Whatever goes wrong in reading it becomes a `UsageError`."""
    if not path.is_file():
        raise UsageError(f"The model {path} is not there. Give its file as the preset.")
    unreadable = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
    malformed = (KeyError, TypeError, ValueError, OverflowError, MemoryError)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise ValueError("it is far too large")
            yield archive
    except (*unreadable, *malformed) as error:
        raise UsageError(
            f"The model {path} is damaged, or is none of ours ({_cause(error)}). Copy it again, "
            "or fit it anew."
        ) from None


def _cause(error: Exception) -> str:
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return f"{'.'.join(map(str, first['loc']))}: {first['msg']}"[:200]
    return str(error).strip("\"'")[:200]
