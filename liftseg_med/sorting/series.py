"""What is known of a series and of its study, whether it came as DICOM or as NIfTI."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np

from liftseg_med.io.patients import digest
from liftseg_med.volume import Volume

# From side to side, front to back and top to bottom, in mm: the least that holds a whole brain.
BRAIN_MM = (125, 155, 110)
PLANES = ("sagittal", "coronal", "axial")
# What anonymizers write for everyone.
_NOBODY = re.compile(r"(anon[a-z]*|unknown|none|null|na|patient|removed|deidentified|x*|0*)")


class Certainty(StrEnum):
    SURE = "sure"
    LIKELY = "likely"
    UNSURE = "unsure"


SURE, LIKELY, UNSURE = Certainty


class Finding(NamedTuple):
    """What a series is taken for.

    Attributes:
        kind: One of `weighting.KINDS`, or else a few words such as "localizer".
        volume: Which of several is meant. None for the only one, and for a diffusion series.
    """

    kind: str
    certainty: Certainty
    why: str
    volume: int | None = None


class Identity(NamedTuple):
    """Whose study this is, as the hospital knows it. What is not stated is empty."""

    patient_id: str = ""
    name: str = ""
    birth_date: str = ""
    study_uid: str = ""
    accession: str = ""
    date: str = ""  # as YYYY-MM-DD

    @property
    def person_key(self) -> str:
        """The id alone would not do, since some anonymizers give everyone the same."""
        words = (self.patient_id, self.name.partition("^")[0])
        plain = [re.sub(r"[\W_]", "", word.casefold()) for word in words]
        known = ["" if _NOBODY.fullmatch(word) else word for word in plain]
        return f"p{digest(ascii([*known, self.birth_date]))}" if any(known) else self.study_key

    @property
    def study_key(self) -> str:
        return f"s{digest(ascii([self.patient_id, self.study_uid]))}"


@dataclass(frozen=True)
class Parameters:
    """Of the acquisition. A number that is not stated is 0.

    Attributes:
        image_type: Its words in upper case, such as ORIGINAL and MPR.
        sequence: DICOM's codes for the scanning sequence, its variant and options: SE, GR, IR, ...
        sequence_name: The vendor's, in lower case.
        agent: The contrast agent, if one is named.
        time: Sorts as the moments of the acquisitions do, within a study.
    """

    modality: str = "MR"
    body_part: str = ""
    image_type: frozenset[str] = frozenset()
    sequence: frozenset[str] = frozenset()
    sequence_name: str = ""
    is_3d: bool = False
    repetition_ms: float = 0
    inversion_ms: float = 0
    flip_degrees: float = 0
    agent: str = ""
    time: str = ""


class Geometry(NamedTuple):
    """Along a row, along a column and across the slices."""

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    axes: tuple[int, ...]  # the body's axis nearest to each, as an index of BRAIN_MM

    @classmethod
    def of(cls, shape: tuple[int, ...], affine: np.ndarray) -> "Geometry":
        spacing = np.linalg.norm(affine[:3, :3], axis=0).round(3)
        return cls(shape, tuple(spacing.tolist()), tuple(abs(affine[:3, :3]).argmax(0).tolist()))

    @property
    def coverage(self) -> float:
        """The share of a brain that its field of view could hold."""
        lengths = np.multiply(self.shape, self.spacing) / np.take(BRAIN_MM, self.axes)
        return float(lengths.clip(max=1).prod())

    @property
    def plane(self) -> str:
        return PLANES[self.axes[2]]

    def __str__(self) -> str:
        sizes = " x ".join(f"{size:.2g}" for size in self.spacing)
        return f"{self.shape[2]} {self.plane} slice{'s' * (self.shape[2] != 1)}, {sizes} mm"


class Location(NamedTuple):
    """Where a series lies.

    Attributes:
        holders: The folders and zips that hold its DICOM files; or its NIfTI file.
    """

    holders: tuple[Path, ...]
    number: str
    uid: str = ""
    is_dicom: bool = False

    @property
    def path(self) -> Path:
        """The deepest that holds all of it."""
        return Path(os.path.commonpath(self.holders))


@dataclass(frozen=True)
class Series:
    """One series of a study.

    Attributes:
        geometry: None if it makes no volume.
        problem: Why not, as in "lacks 2 slices".
        echoes_ms: Of each volume, as are `b_values`. Those are empty unless one is above 0.
        is_guide: Whether it is marked as a localizer, or is a picture such as a screenshot.
        read: Gives a volume by its index. Raises ValueError if the voxels cannot be read.
        middle_slice: Of a volume, as a radiologist sees it and with square pixels; or None.
    """

    location: Location
    description: str
    images: int
    parameters: Parameters
    geometry: Geometry | None = None
    problem: str = ""
    echoes_ms: tuple[float, ...] = ()
    b_values: tuple[float, ...] = ()
    is_guide: bool = False
    read: Callable[[int], Volume] | None = field(default=None, compare=False)
    middle_slice: Callable[[int], np.ndarray | None] = field(default=lambda _: None, compare=False)

    @property
    def key(self) -> str:
        """Changes if the series gains or loses images."""
        place = self.location
        return f"k{digest(ascii([place.uid or str(place.path), place.number, self.images]))}"

    @property
    def name(self) -> str:
        return f"#{self.location.number}" if self.location.number else self.location.path.name


class Study(NamedTuple):
    identity: Identity
    series: list[Series]
