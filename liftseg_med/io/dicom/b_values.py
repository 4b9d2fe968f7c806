"""Where each vendor notes a diffusion image's b-value, in s/mm²."""

import math
import re

from liftseg_med.io.dicom.tags import Tags

B_VALUE_KEYWORDS = (
    *("Manufacturer", "DiffusionBValue", "SequenceName", "ImageComments"),
    *("SiemensCreator", "SiemensBValue", "UIHCreator", "UIHBValue"),
    *("PhilipsCreator", "PhilipsBValue"),
    *("GECreator", "GEBValue", "GEGradientX", "GEGradientY", "GEGradientZ"),
)
GE_OFFSET = 1_000_000_000  # which some of its scanners add

_IN_SIEMENS_SEQUENCE = re.compile(r"(?:ep|re|ez)_?b(\d+)(?![\d_])")  # *ep_b1000t, not *ep_b0_1000
_IN_CANON_COMMENT = re.compile(r"^b=(\d+)")


def b_value(tags: Tags) -> float | None:
    """None if no tag tells it. Many images that are not diffusion-weighted state 0."""
    # Anonymizers may remove a private tag's creator, or else the manufacturer's name.
    vendor = tags.text("Manufacturer").upper()
    values = [tags.binary("DiffusionBValue", "d")]
    if "SIEMENS" in vendor or "SIEMENS" in tags.text("SiemensCreator"):
        values.append(tags.number("SiemensBValue"))
    if _is_by_ge(tags) and (highest := tags.number("GEBValue")) is not None:
        # It is that of the series' highest shell. A shorter gradient makes a lower one.
        length = _ge_gradient_length(tags)
        values.append(highest % GE_OFFSET * (length**2 if 0.03 < length < 0.97 else 1))
    if "PHILIPS" in vendor or "PHILIPS" in tags.text("PhilipsCreator").upper():
        values.append(tags.binary("PhilipsBValue", "f"))
    if "UIH" in vendor or "Image Private" in tags.text("UIHCreator"):
        values.append(tags.binary("UIHBValue", "d"))
    stated_values = [value for value in values if value is not None]
    if stated_values:
        return next(filter(None, stated_values), 0)

    in_text = _IN_SIEMENS_SEQUENCE.search(tags.text("SequenceName"))
    in_text = in_text or _IN_CANON_COMMENT.search(tags.text("ImageComments"))
    return float(in_text[1]) if in_text else None


def has_gradient(tags: Tags) -> bool:
    """Whether GE states a direction. It has none at b = 0, nor in a trace image."""
    return _is_by_ge(tags) and _ge_gradient_length(tags) > 0


def _is_by_ge(tags: Tags) -> bool:
    return tags.text("Manufacturer").upper().startswith("GE") or "GEMS" in tags.text("GECreator")


def _ge_gradient_length(tags: Tags) -> float:
    return math.hypot(*(tags.number(f"GEGradient{axis}") or 0 for axis in "XYZ"))
