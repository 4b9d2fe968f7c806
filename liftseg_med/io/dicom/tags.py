"""The values in a header, alike for a classic image and for a frame of an enhanced one.

They are parsed from their bytes. pydicom's own conversion would double the time of a survey.
"""

import math
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from pydicom import Dataset
from pydicom.datadict import tag_for_keyword
from pydicom.dataelem import DataElement, RawDataElement
from pydicom.multival import MultiValue

# Vendors' own tags, as they lie in all but rearranged files.
PRIVATE = {
    "SiemensCreator": 0x0019_0010,
    "SiemensBValue": 0x0019_100C,
    "GESequenceName": 0x0019_109C,
    "GEGradientX": 0x0019_10BB,
    "GEGradientY": 0x0019_10BC,
    "GEGradientZ": 0x0019_10BD,
    "GECreator": 0x0043_0010,
    "GEBValue": 0x0043_1039,
    "GEComponent": 0x0043_102F,
    "UIHCreator": 0x0065_0010,
    "UIHBValue": 0x0065_1009,
    "UIHTiles": 0x0065_1051,
    "PhilipsCreator": 0x2001_0010,
    "PhilipsBValue": 0x2001_1003,
    "PhilipsScaleSlope": 0x2005_100E,
    "PhilipsShell": 0x2005_1412,
    "PhilipsDirection": 0x2005_1413,
    "PhilipsVolume": 0x2005_1596,
}

Elements = dict[int, DataElement | RawDataElement]


@cache
def tag_of(keyword: str) -> int:
    tag = PRIVATE.get(keyword) or tag_for_keyword(keyword)
    assert tag, keyword
    return tag


class Tags:
    """A missing, empty or malformed value is "", () or None.

    Args:
        keywords: If given, no other tags were read, and to ask for one is a mistake.
    """

    def __init__(self, elements: Elements, keywords: frozenset[str] | None = None) -> None:
        self._elements, self._keywords = elements, keywords

    @classmethod
    def of(cls, meta: Dataset, dataset: Dataset) -> "Tags":
        return cls(_elements_of(meta) | _elements_of(dataset))

    def __contains__(self, keyword: str) -> bool:
        return self._element(keyword) is not None

    def _element(self, keyword: str) -> DataElement | RawDataElement | None:
        assert self._keywords is None or keyword in self._keywords, keyword
        return self._elements.get(tag_of(keyword))

    def raw(self, keyword: str) -> Any:
        element = self._element(keyword)
        return None if element is None else element.value

    def text(self, keyword: str) -> str:
        """For codes, numbers and UIDs, which are ASCII. Backslashes part several values."""
        value = self.raw(keyword)
        if isinstance(value, bytes):
            return value.decode("latin-1").strip("\0 ")
        if isinstance(value, MultiValue):
            return "\\".join(map(str, value))
        return "" if value is None else str(value)

    def words(self, keyword: str) -> list[str]:
        return [word.strip() for word in self.text(keyword).upper().split("\\")]

    def numbers(self, keyword: str) -> tuple[float, ...]:
        """Of a value that is stored as text."""
        text = self.text(keyword)
        try:
            values = tuple(map(float, text.split("\\"))) if text else ()
        except ValueError:
            return ()
        return values if math.isfinite(sum(values)) else ()

    def number(self, keyword: str) -> float | None:
        values = self.numbers(keyword)
        return values[0] if values else None

    def binary(self, keyword: str, code: str) -> float | None:
        """Of a value that is stored in binary, with this format code of `struct`."""
        element = self._element(keyword)
        if not isinstance(element, RawDataElement):
            return None if element is None else self.number(keyword)
        layout = ("<" if element.is_little_endian else ">") + code
        if len(element.value or b"") != struct.calcsize(layout):
            return None
        (value,) = struct.unpack(layout, element.value or b"")
        return value if math.isfinite(value) else None


def tags_by_frame(dataset: Dataset) -> Iterator[Tags]:
    """One for a classic image. A frame's own values win over the shared ones and the file's."""
    common = _elements_of(dataset)
    if tag_of("UIHTiles") in common and dataset[tag_of("UIHTiles")].VR == "SQ":
        common |= _elements_of(dataset[tag_of("UIHTiles")].value[0])  # only tiles have a position
    if tag_of("PerFrameFunctionalGroupsSequence") not in common:
        yield Tags(common)
        return
    for groups in dataset.get("SharedFunctionalGroupsSequence") or []:
        common |= _elements_in(groups)
    for groups in dataset.PerFrameFunctionalGroupsSequence:
        yield Tags(common | _elements_in(groups))


@contextmanager
def pydicom_silenced() -> Iterator[None]:
    """Its warnings quote the values that it dislikes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _elements_of(dataset: Dataset) -> Elements:
    return {int(element.tag): element for element in dataset.values()}


def _elements_in(groups: Dataset) -> Elements:
    """Of all functional groups. Philips's own repeats standard tags, with other values."""
    elements: Elements = {}
    for group in groups:
        if group.VR != "SQ" or not group.value:
            continue
        inner = _elements_of(group.value[0])
        if group.tag.is_private:
            inner = {tag: inner[tag] for tag in inner.keys() & PRIVATE.values()}
        elements |= inner
    return elements
