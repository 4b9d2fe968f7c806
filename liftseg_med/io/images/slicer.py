"""The segments that 3D Slicer lists in the header of a .seg.nrrd file."""

import re
from collections.abc import Mapping
from typing import NamedTuple

_NAME_FIELD = re.compile(r"Segment(?P<number>\d+)_(Name|ID)")


class Segment(NamedTuple):
    """Its voxels are those of one value in one layer. Overlapping ones are in other layers."""

    name: str
    layer: int
    value: int | None  # None for any but 0
    # Of a DICOM segment: all that may tell its class, the most telling first. Never to be shown.
    aliases: tuple[str, ...] = ()


def segments_in(fields: Mapping[str, str]) -> tuple[Segment, ...] | None:
    """From a header's fields. None if the file is no segmentation.

    Raises:
        ValueError: If a layer or value is no number.
    """
    numbers = sorted(
        {int(match["number"]) for match in map(_NAME_FIELD.fullmatch, fields) if match}
    )
    if not numbers and not any(key.startswith("Segmentation_") for key in fields):
        return None
    if "Fractional" in fields.get("Segmentation_SourceRepresentation", ""):
        raise ValueError("holds fractions, not labels. Save it as a binary labelmap")

    segments = []
    for number in numbers:
        prefix = f"Segment{number}_"
        name = fields.get(f"{prefix}Name") or fields.get(f"{prefix}ID", "")
        # Before Slicer 4.11, each segment had a layer to itself, and stated neither.
        layer, value = fields.get(f"{prefix}Layer", number), fields.get(f"{prefix}LabelValue")
        try:
            segments.append(Segment(name, int(layer), None if value is None else int(value)))
        except ValueError:
            raise ValueError(f"has a damaged segment {name!r}. Save it again") from None
    return tuple(segments)
