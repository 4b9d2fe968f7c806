"""A quick way to the tags of a classic image, which nearly all of an export's files are.

pydicom's parser skips the other elements, in memory, and builds no dataset. That takes a third of
the time of `dcmread`.
"""

from io import BytesIO
from typing import BinaryIO

from pydicom import uid
from pydicom.filereader import data_element_generator
from pydicom.tag import BaseTag

from liftseg_med.io.dicom.tags import Elements, Tags, tag_of

USUAL_HEADER_BYTES = 1 << 17
LONGEST_VALUE = 1024
META_GROUP = 2
PIXELS = tag_of("PixelData")
NOT_CLASSIC = {tag_of("NumberOfFrames"), tag_of("UIHTiles")}


class ClassicReader:
    """Reads the tags with these keywords, and no others."""

    def __init__(self, *keywords: str) -> None:
        self._keywords = frozenset(keywords)
        self._wanted = [*map(tag_of, keywords), *NOT_CLASSIC, PIXELS]

    def read(self, stream: BinaryIO) -> Tags | None:
        """From a stream that is just past "DICM". None for any file that needs `dcmread`."""
        start = stream.tell()
        head = stream.read(USUAL_HEADER_BYTES)
        is_whole = len(head) < USUAL_HEADER_BYTES
        tags = self._parse(BytesIO(head), is_whole)
        if tags is None and not is_whole:
            stream.seek(start)
            tags = self._parse(stream, is_whole=True)
        return tags

    def _parse(self, stream: BinaryIO, is_whole: bool) -> Tags | None:
        try:
            found = data_element_generator(stream, False, True, stop_when=_is_past_meta)
            elements: Elements = {int(element.tag): element for element in found}
            syntax = Tags(elements).text("TransferSyntaxUID")
            is_implicit = syntax == uid.ImplicitVRLittleEndian
            is_plain = syntax not in (uid.ExplicitVRBigEndian, uid.DeflatedExplicitVRLittleEndian)
            if not (syntax and is_plain) or _names_a_type(stream) == is_implicit:
                return None

            found = data_element_generator(
                stream,
                is_implicit,
                True,
                defer_size=LONGEST_VALUE,
                specific_tags=self._wanted,  # type: ignore[arg-type]  # plain numbers hash faster
            )
            for element in found:
                tag = int(element.tag)
                if tag in NOT_CLASSIC:
                    return None
                if tag == PIXELS:
                    return Tags(elements, self._keywords)
                elements[tag] = element
        except Exception:  # of many kinds, where the bytes end; `dcmread` tells if it is damaged
            return None
        return Tags(elements, self._keywords) if is_whole and tag_of("Rows") in elements else None


def _is_past_meta(tag: BaseTag, _vr: str | None, _length: int) -> bool:
    return tag.group != META_GROUP


def _names_a_type(stream: BinaryIO) -> bool:
    """Whether the next element is explicit. Some files are not encoded as they say."""
    start = stream.read(6)
    stream.seek(-len(start), 1)
    return start[4:].isupper()
