"""Where each vendor notes a diffusion image's b-value, in s/mm²."""

import re

from liftseg_med.io.dicom.tags import Tags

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
    if vendor.startswith("GE") or "GEMS" in tags.text("GECreator"):
        stated = tags.number("GEBValue")
        values.append(stated and stated % GE_OFFSET)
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
