"""What a DICOM file's header says of its series, and of where its frames belong."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from functools import cache
from typing import NamedTuple

import pydicom
from pydicom import uid

from liftseg_med.io.dicom.b_values import B_VALUE_KEYWORDS, b_value, has_gradient
from liftseg_med.io.dicom.classic import ClassicReader
from liftseg_med.io.dicom.members import (
    MOST_BYTES,
    START_BYTES,
    TOO_LARGE,
    Member,
    Opener,
    Unreadable,
    damaged,
    starts_as_dicom,
)
from liftseg_med.io.dicom.tags import Tags, pydicom_silenced, tags_by_frame

# They sort the frames in one place into the order that dcm2niix gives their volumes.
_COUNTERS = (
    *("PhilipsVolume", "PhilipsShell", "PhilipsDirection"),
    *("TemporalPositionIdentifier", "AcquisitionNumber", "InstanceNumber"),
)
_CLASSIC = ClassicReader(
    *("MediaStorageSOPClassUID", "SOPClassUID", "SOPInstanceUID", "PatientID"),
    *("StudyInstanceUID", "SeriesInstanceUID", "SeriesNumber", "ImageType", "FrameType"),
    *("ComplexImageComponent", "GEComponent", "SamplesPerPixel", "Rows", "Columns"),
    *("ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing"),
    *("SliceThickness", "SpacingBetweenSlices", "EchoTime", "EffectiveEchoTime"),
    *("NumberOfFrames", "ImagesInAcquisition", "InConcatenationTotalNumber"),
    *_COUNTERS,
    *B_VALUE_KEYWORDS,
)
_SCANS = ("", uid.MRImageStorage, uid.EnhancedMRImageStorage, uid.CTImageStorage)

# Words of the image's type.
_TILED = {"MOSAIC", "VFRAME", "GRID"}  # Siemens and UIH put a volume's slices side by side
_GUIDES = {"LOCALIZER", "SCOUT", "SCREEN SAVE", "POSDISP"}
_COMPLEX_PARTS = {"P", "PHASE", "PHASE MAP", "R", "REAL", "I", "IMAGINARY"}
_MAPS = {"ADC", "EADC", "EXP", "FA"}


class Content(IntEnum):
    """What a frame shows. Of those in one series, the first in this order is the series' image."""

    MAGNITUDE = 0
    MAP = 1  # computed from the others, such as an ADC
    COMPLEX_PART = 2
    GUIDE = 3  # a localizer or a screenshot


class Plane(NamedTuple):
    """A frame's pixels, wherever it lies. DICOM's coordinates are LPS+, in mm."""

    rows: int
    columns: int
    spacing: tuple[float, ...]  # between rows, and between columns
    orientation: tuple[float, ...]  # the direction along a row, and along a column


class Frame(NamedTuple):
    """One slice, or one mosaic of slices.

    Attributes:
        number: In its file, from 0.
        plane: None if the header does not state its geometry, or it is in color.
        position: Of the first pixel's center.
        stated_step: From slice to slice. Like the thickness, it is 0 if it is not stated.
        order: Sorts the frames that lie in one place.
    """

    member: Member
    number: int
    plane: Plane | None
    position: tuple[float, ...]
    thickness: float
    stated_step: float
    content: Content
    is_tiled: bool
    echo_ms: float
    b_value: float | None
    has_gradient: bool
    order: tuple[float, ...]


class Header(NamedTuple):
    """One file's.

    Attributes:
        frames: Empty for an object that is no scan, such as a report or a segmentation.
        stated_images: How many the acquisition had, if it says. Else 0.
        stated_parts: In how many files a multi-frame image was stored, if it says. Else 0.
    """

    member: Member
    sop_class: str
    patient: str
    study: str
    series: str
    series_number: str
    instance: str
    instance_number: int
    frames: tuple[Frame, ...]
    stated_images: int
    stated_parts: int
    is_damaged: bool


def read_header(member: Member, opener: Opener) -> Header | None:
    """None for a file that is not DICOM. Raises ValueError if it cannot be parsed."""
    with as_damaged(member), opener.open(member) as stream:
        start = stream.read(START_BYTES)
        if not starts_as_dicom(start):
            return None
        _check_size(member, opener)
        if start.endswith(b"DICM") and (tags := _CLASSIC.read(stream)):
            return _header_of(member, tags, [tags])
        stream.seek(0)
        dataset = pydicom.dcmread(stream, stop_before_pixels=True, force=True)
        return _header_of(member, Tags.of(dataset.file_meta, dataset), tags_by_frame(dataset))


def read_dataset(member: Member, opener: Opener, with_pixels: bool = True) -> pydicom.Dataset:
    """All of a file, also one that lacks the preamble. Raises ValueError if it is damaged."""
    _check_size(member, opener)
    with as_damaged(member), opener.open(member) as stream:
        dataset = pydicom.dcmread(stream, stop_before_pixels=not with_pixels, force=True)
    if not dataset.file_meta.get("TransferSyntaxUID"):
        is_implicit, is_little_endian = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if is_little_endian else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = (
            uid.ImplicitVRLittleEndian if is_implicit else explicit
        )
    return dataset


@contextmanager
def as_damaged(member: Member) -> Iterator[None]:
    """Replace pydicom's errors, which are of many kinds and may quote a tag."""
    try:
        with pydicom_silenced():
            yield
    except Unreadable:
        raise
    except PermissionError:
        raise Unreadable(
            f"holds a file that may not be read{member.in_messages}. Ask for read permission"
        ) from None
    except Exception:
        raise damaged(member) from None


def _check_size(member: Member, opener: Opener) -> None:
    if member.entry and opener.size(member) > MOST_BYTES:
        raise Unreadable(TOO_LARGE)


def _header_of(member: Member, tags: Tags, by_frame: Iterable[Tags]) -> Header:
    # The copy in the file's own header comes first, and so survives a cut.
    sop_class = tags.text("MediaStorageSOPClassUID") or tags.text("SOPClassUID")
    has_pixels = bool(tags.binary("Rows", "H") and tags.binary("Columns", "H"))
    frames: tuple[Frame, ...] = ()
    if has_pixels and _may_be_an_image(sop_class):
        frames = tuple(_frame(one, member, n) for n, one in enumerate(by_frame))
        if len(frames) != (tags.number("NumberOfFrames") or 1):
            frames = (frames[0]._replace(plane=None),)
    number = tags.number("SeriesNumber")
    is_original = tags.text("ImageType").startswith("ORIGINAL")
    return Header(
        member=member,
        sop_class=sys.intern(sop_class),
        patient=sys.intern(tags.text("PatientID")),
        study=sys.intern(tags.text("StudyInstanceUID")),
        series=sys.intern(tags.text("SeriesInstanceUID")),
        series_number="" if number is None else str(int(number)),
        instance=tags.text("SOPInstanceUID"),
        instance_number=int(tags.number("InstanceNumber") or 0),
        frames=frames,
        stated_images=int(tags.number("ImagesInAcquisition") or 0) if is_original else 0,
        stated_parts=int(tags.binary("InConcatenationTotalNumber", "H") or 0),
        is_damaged=sop_class in _SCANS and not has_pixels,  # pydicom reads a cut header silently
    )


@cache
def _may_be_an_image(sop_class: str) -> bool:
    """Spectra, and the raw data that Philips stores in a series, have rows too."""
    name = uid.UID(sop_class).name  # the UID itself, if it is a vendor's own
    return "Image" in name or name == sop_class


def is_segmentation(sop_class: str) -> bool:
    return sop_class in (uid.SegmentationStorage, "1.2.840.10008.5.1.4.1.1.66.7")  # or a label map


def _frame(tags: Tags, member: Member, number: int) -> Frame:
    words = {*tags.words("FrameType" if "FrameType" in tags else "ImageType")}
    position = tags.numbers("ImagePositionPatient")
    plane = _plane(tags) if len(position) == 3 else None
    is_in_color = tags.binary("SamplesPerPixel", "H") not in (None, 1)
    is_acquired = "ORIGINAL" in words and tags.text("SOPClassUID") in _SCANS
    is_picture = is_in_color or (plane is None and not is_acquired)
    return Frame(
        member=member,
        number=number,
        plane=None if is_picture else plane,
        position=position,
        thickness=tags.number("SliceThickness") or 0,
        stated_step=abs(tags.number("SpacingBetweenSlices") or 0),
        content=Content.GUIDE if is_picture else _content(tags, words),
        is_tiled=bool(words & _TILED),
        echo_ms=tags.binary("EffectiveEchoTime", "d") or tags.number("EchoTime") or 0,
        b_value=b_value(tags),
        has_gradient=has_gradient(tags),
        order=(*(tags.number(keyword) or 0 for keyword in _COUNTERS), number),
    )


def _plane(tags: Tags) -> Plane | None:
    spacing, orientation = tags.numbers("PixelSpacing"), tags.numbers("ImageOrientationPatient")
    if len(spacing) != 2 or min(spacing) <= 0 or len(orientation) != 6:
        return None
    rows, columns = (int(tags.binary(keyword, "H") or 0) for keyword in ("Rows", "Columns"))
    return Plane(rows, columns, spacing, orientation)


def _content(tags: Tags, words: set[str]) -> Content:
    if words & _GUIDES:
        return Content.GUIDE
    if words & _MAPS:
        return Content.MAP
    is_part_by_ge = "GEMS" in tags.text("GECreator") and tags.binary("GEComponent", "h")
    if is_part_by_ge or {*words, tags.text("ComplexImageComponent")} & _COMPLEX_PARTS:
        return Content.COMPLEX_PART
    return Content.MAGNITUDE
