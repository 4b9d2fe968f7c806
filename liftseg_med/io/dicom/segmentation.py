"""Reading a DICOM Segmentation: binary, fractional or a label map.

Only pixels, geometry and the segments' names leave this module. Errors are worded to follow the
file's name.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from math import ceil
from typing import NoReturn

import numpy as np
from pydicom import Dataset
from pydicom.pixels import iter_pixels

from liftseg_med.io.dicom.headers import Header, as_damaged, read_dataset
from liftseg_med.io.dicom.members import Member, Opener, Unreadable
from liftseg_med.io.dicom.segment_codes import BACKGROUND_CODE, class_of_code, code_of_segment
from liftseg_med.io.dicom.tags import Tags, tags_by_frame
from liftseg_med.io.images.frame_geometry import FrameGeometry
from liftseg_med.io.images.framed_mask import IS_NO_SCAN, Drawing, FramedMask, likeliest_header
from liftseg_med.io.images.slicer import Segment

IDENTIFYING = ("PatientName", "PatientID", "PatientBirthDate", "AccessionNumber", "StudyDate")
SAVE_AGAIN = "Save it again, from the series that it was drawn on"


def open_segmentation(headers: Sequence[Header], opener: Opener) -> FramedMask:
    """Read the one of a series with these files. Frames are decoded when laid on a grid.

    Raises:
        ValueError: If there are several, or it is damaged or does not say where its frames lie.
    """
    if (count := len({header.instance for header in headers})) > 1:
        raise ValueError(f"holds {count} DICOM Segmentations. Name the file of one")
    member = headers[0].member
    dataset = read_dataset(member, opener)
    with as_damaged(member):
        frames = list(tags_by_frame(dataset))
        if not dataset.get("PixelData") or len(frames) != int(dataset.get("NumberOfFrames") or 1):
            raise EOFError("frames are missing")
        geometries = tuple(_geometry((dataset.Rows, dataset.Columns), tags) for tags in frames)
        segments = _named(_described_segments(dataset), dataset)

    spacing_mm = abs(frames[0].number("SpacingBetweenSlices") or 0)
    thickness_mm = abs(frames[0].number("SliceThickness") or 0)
    header = likeliest_header(geometries, spacing_mm, thickness_mm)
    numbers = [segment.value for segment in segments]
    return FramedMask(
        header=header,
        volumes=1,
        read=_refuse_as_scan,
        files=(member.path,),
        segments=segments,
        frames=geometries,
        thickness_mm=min(float(header.get_zooms()[2]), spacing_mm or thickness_mm),
        drawings=partial(_drawings, member, dataset, frames, numbers),
    )


def _refuse_as_scan(index: int) -> NoReturn:
    raise ValueError(IS_NO_SCAN)


def _geometry(shape: tuple[int, int], tags: Tags) -> FrameGeometry:
    keywords = "ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing"
    position, orientation, spacing = map(tags.numbers, keywords)
    if (len(position), len(orientation), len(spacing)) == (3, 6, 2):
        geometry = FrameGeometry(shape, position, orientation, spacing)
        if np.isfinite(geometry.normal).all():
            return geometry
    raise Unreadable(f"is a Segmentation that does not say where its frames lie. {SAVE_AGAIN}")


def _described_segments(dataset: Dataset) -> list[Dataset]:
    """Without the one that a label map has for its background."""
    segments = list(dataset.SegmentSequence)
    if len({segment.SegmentNumber for segment in segments}) < len(segments):
        raise Unreadable(f"is a Segmentation with two segments of one number. {SAVE_AGAIN}")
    return [
        one for one in segments if code_of_segment(one) != BACKGROUND_CODE and one.SegmentNumber
    ]


def _named(described: Sequence[Dataset], dataset: Dataset) -> tuple[Segment, ...]:
    """A segment may be known by its label, else by its description, else by its code."""
    labels = [str(one.get("SegmentLabel") or "Segment").strip() for one in described]
    descriptions = [str(one.get("SegmentDescription") or "") for one in described]
    coded = [class_of_code(code_of_segment(one)) for one in described]
    # What segments of different labels have in common was filled in by default, and tells nothing.
    labels_by_alias = defaultdict(set)
    for label, *aliases in zip(labels, descriptions, coded, strict=True):
        for alias in aliases:
            labels_by_alias[alias].add(label)

    segments: dict[str, Segment] = {}
    for one, label, *aliases in zip(described, labels, descriptions, coded, strict=True):
        telling = [alias for alias in aliases if alias and len(labels_by_alias[alias]) == 1]
        name, suffix = _without_identity(label, dataset), ""
        while name + suffix in segments:
            suffix += f" {one.SegmentNumber}"
        spellings = (label + suffix, name + suffix, *telling)
        segments[name + suffix] = Segment(name + suffix, 0, int(one.SegmentNumber), spellings)
    return tuple(segments.values())


def _without_identity(label: str, dataset: Dataset) -> str:
    """Whoever drew a segment may have named it after the patient."""
    for keyword in IDENTIFYING:
        for word in re.findall(r"[^\W_]{2,}", str(dataset.get(keyword) or "")):
            # A short one may be part of any word.
            pattern = word if len(word) > 3 or not word.isascii() else f"(?<![a-z]){word}(?![a-z])"
            label = re.sub(pattern, "…", label, flags=re.IGNORECASE)
    return label


def _drawings(
    member: Member, dataset: Dataset, frames: Sequence[Tags], numbers: Sequence[int | None]
) -> Iterator[Drawing]:
    """`numbers` are those of the segments, in order."""
    with as_damaged(member):
        kind = dataset.get("SegmentationType")
        half = _half_of_a_fraction(dataset) if kind == "FRACTIONAL" else 0
        described = [one.SegmentNumber for one in dataset.SegmentSequence]
        unused = {0, dataset.get("PixelPaddingValue"), *described} - {*numbers}
        for frame, (tags, pixels) in enumerate(zip(frames, _decoded(dataset), strict=True)):
            if kind == "LABELMAP":
                drawn = {int(number): pixels == number for number in np.unique(pixels)}
            else:
                drawn = {int(tags.binary("ReferencedSegmentNumber", "H") or -1): pixels > half}
            for number, is_drawn in drawn.items():
                if number in unused or not is_drawn.any():
                    continue
                if number not in numbers:
                    raise Unreadable(f"has pixels of a segment that it does not name. {SAVE_AGAIN}")
                yield Drawing(frame, numbers.index(number), is_drawn)


def _half_of_a_fraction(dataset: Dataset) -> float:
    """Some writers store a mask of 0 and 1 as fractions of 255."""
    is_binary = all(pixels.max() <= 1 for pixels in _decoded(dataset))
    return 0 if is_binary else dataset.MaximumFractionalValue / 2


def _decoded(dataset: Dataset) -> Iterator[np.ndarray]:
    syntax = dataset.file_meta.TransferSyntaxUID
    if dataset.BitsAllocated == 1 and not syntax.is_encapsulated:
        yield from _unpacked(dataset)
        return
    try:
        yield from iter_pixels(dataset, raw=True)
    except (NotImplementedError, RuntimeError):
        raise Unreadable("has frames that cannot be decompressed. Save it uncompressed") from None


def _unpacked(dataset: Dataset) -> Iterator[np.ndarray]:
    """Frames of single bits. pydicom misreads those that start within a byte."""
    content = np.frombuffer(dataset.PixelData, np.uint8)
    frames, pixels = int(dataset.get("NumberOfFrames") or 1), dataset.Rows * dataset.Columns
    # Against the standard, some writers start each frame on a new byte.
    whole_bytes = ceil(pixels / 8)
    is_padded = len(content) > 2 * ceil(frames * pixels / 16)
    stride = 8 * whole_bytes if is_padded else pixels
    if not 0 <= len(content) - ceil(frames * stride / 8) <= 1:
        raise EOFError("the pixels are more or fewer than the frames hold")
    for frame in range(frames):
        first_byte, skipped = divmod(frame * stride, 8)
        bits = np.unpackbits(content[first_byte : first_byte + whole_bytes + 1], bitorder="little")
        yield bits[skipped : skipped + pixels].reshape(dataset.Rows, dataset.Columns)
