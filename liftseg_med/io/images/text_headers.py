"""What ITK does not report of a MetaImage or NRRD header: units, omissions and the voxels' file."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

HEADER_BYTES = 1 << 16
MM_PER_UNIT = {
    **dict.fromkeys(("m", "meter", "metre"), 1000.0),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 10.0),
    **dict.fromkeys(("mm", "millimeter", "millimetre", "", "?"), 1.0),
    **dict.fromkeys(("um", "µm", "μm", "micron", "micrometer", "micrometre"), 0.001),
}
ANATOMICAL_SPACE = re.compile(r"(ras|las|lps)t?$|(right|left).(anterior|posterior).superior")

NO_VOXEL_SIZE = "states no voxel size, so volumes may be wrong; it is read as 1 mm"
NO_ORIENTATION = "states no orientation, so left and right may be swapped; it is read as LPS"


@dataclass(frozen=True)
class TextHeader:
    """A header's facts beside those that ITK gives."""

    mm_per_unit: np.ndarray  # for each of the three coordinates of space
    warnings: list[str]  # worded to follow the file's name
    voxel_file: Path | None  # the one that a .mhd or .nhdr header names, if it exists
    may_be_color: bool = True  # whether a voxel's components may be colors, and not layers


def read_nrrd_header(path: Path) -> TextHeader:
    """Raises ValueError for an unknown unit."""
    fields = {}
    for line in _lines(path):
        if not line:
            break
        name, _, value = line.partition(": ")
        fields[name.replace(" ", "").lower()] = value.strip()

    warnings = []
    if not re.search(r"\d", fields.get("spacedirections", "") + fields.get("spacings", "")):
        warnings.append(NO_VOXEL_SIZE)
    is_anatomical = ANATOMICAL_SPACE.match(fields.get("space", "").lower())
    if not is_anatomical or "spacedirections" not in fields:
        warnings.append(NO_ORIENTATION)
    # Axes that are not of space, such as a series' volumes, have an empty unit or one of time.
    units = re.findall(r'"([^"]*)"', fields.get("spaceunits") or fields.get("units", ""))
    lengths = [unit for unit in units if unit not in ("", "s", "ms", "sec", "msec")]
    voxel_file = _beside(path, fields.get("datafile"))
    is_color = "color" in fields.get("kinds", "").lower()  # as in RGB-color, and not list or vector
    return TextHeader(_mm_per_unit(lengths), warnings, voxel_file, is_color)


def read_metaimage_header(path: Path) -> TextHeader:
    """Raises ValueError for an unknown unit."""
    fields = {}
    for line in _lines(path):
        name, _, value = line.partition("=")
        fields[name.strip()] = value.strip()
        if "ElementDataFile" in fields:  # the last field
            break

    warnings = []
    if not fields.keys() & {"ElementSpacing", "ElementSize"}:
        warnings.append(NO_VOXEL_SIZE)
    # MetaImage names the side that each axis starts from, so its RAI is ITK's default of LPS.
    has_matrix = fields.keys() & {"TransformMatrix", "Rotation", "Orientation"}
    if not has_matrix and fields.get("AnatomicalOrientation") != "RAI":
        warnings.append(NO_ORIENTATION)
    mm_per_unit = _mm_per_unit([fields.get("DistanceUnits", "mm")])
    return TextHeader(mm_per_unit, warnings, _beside(path, fields.get("ElementDataFile")))


def _lines(path: Path) -> list[str]:
    with path.open("rb") as file:
        return file.read(HEADER_BYTES).decode("utf-8", "replace").splitlines()


def _mm_per_unit(units: list[str]) -> np.ndarray:
    """The first unit also serves the coordinates that have none."""
    sizes = []
    for unit in units[:3] or ["mm"]:
        singular = unit.strip().lower().removesuffix("s")
        if singular not in MM_PER_UNIT:
            raise ValueError(f"states lengths in the unknown unit {unit!r}. Save it in mm")
        sizes.append(MM_PER_UNIT[singular])
    return np.array(sizes + sizes[:1] * (3 - len(sizes)))


def _beside(path: Path, name: str | None) -> Path | None:
    return path.parent / name if name and (path.parent / name).is_file() else None
