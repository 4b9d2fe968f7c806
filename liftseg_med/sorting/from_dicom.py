"""The studies among DICOM files. A header is read once, and packed until its study's turn."""

import pickle
import re
import zlib
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from liftseg_med.io.dicom.conversion import convert, in_stack_order
from liftseg_med.io.dicom.headers import Content, Header, is_segmentation, read_dataset, read_header
from liftseg_med.io.dicom.members import Member, Opener, Unreadable
from liftseg_med.io.dicom.pixels import Pixels
from liftseg_med.io.dicom.series import read_volume
from liftseg_med.io.dicom.stack import Stack, arrange
from liftseg_med.io.dicom.survey import affiliation_of, group_by_series
from liftseg_med.io.dicom.tags import Tags, pydicom_silenced, tags_by_frame
from liftseg_med.io.images.geometry import grid_of, to_memory_order
from liftseg_med.sorting.pictures import upright
from liftseg_med.sorting.series import Geometry, Identity, Location, Parameters, Series, Study
from liftseg_med.volume import Volume

# Enhanced images state in tags of their own what classic ones have codes for.
ENHANCED_CODES = {
    ("EchoPulseSequence", "SPIN"): "SE",
    ("EchoPulseSequence", "GRADIENT"): "GR",
    ("EchoPlanarPulseSequence", "YES"): "EP",
    ("InversionRecovery", "YES"): "IR",
    ("TimeOfFlightContrast", "YES"): "TOF",
    ("PhaseContrast", "YES"): "TOF",
    ("AngioFlag", "Y"): "TOF",
}


class Batch(NamedTuple):
    """What some files hold.

    Attributes:
        headers: Packed, by patient and study. Only `study_of` unpacks them, in the same run.
        unreadable: Each such file, and why.
    """

    headers: dict[tuple[str, str], bytes]
    unreadable: list[tuple[Member, str]]


def read_batch(members: Sequence[Member], opener: Opener) -> Batch:
    by_study, unreadable = defaultdict(list), []
    for member in members:
        try:
            header = read_header(member, opener)
        except Unreadable as error:
            unreadable.append((member, str(error)))
            continue
        if header and (header.frames or is_segmentation(header.sop_class)):
            by_study[header.patient, header.study].append(header)
        elif header and header.is_damaged:
            unreadable.append((member, affiliation_of(header).problem))
            if header.series:
                by_study[header.patient, header.study].append(header)
        elif member.is_zip:
            unreadable.append((member, "is a zip within a zip. Unpack the outer one"))
    packed = {study: zlib.compress(pickle.dumps(found), 1) for study, found in by_study.items()}
    return Batch(packed, unreadable)


def study_of(packed: Sequence[bytes], opener: Opener) -> Study:
    """Its series can be read for as long as the opener is open."""
    headers = {one.member: one for part in packed for one in pickle.loads(zlib.decompress(part))}
    groups = group_by_series({member: affiliation_of(one) for member, one in headers.items()})
    pixels = Pixels(opener)
    found = [_series_of([headers[member] for member in group], pixels, opener) for group in groups]
    identities, series = zip(*found, strict=True)
    first = next(iter(headers.values()))
    identity = max(identities, key=lambda one: sum(map(bool, one)))
    return Study(identity._replace(patient_id=first.patient, study_uid=first.study), list(series))


def _series_of(headers: list[Header], pixels: Pixels, opener: Opener) -> tuple[Identity, Series]:
    frames = [frame for header in headers for frame in header.frames]
    place = Location(_holders(headers), headers[0].series_number, headers[0].series, is_dicom=True)
    stack, problem = None, ""
    if not is_segmentation(headers[0].sop_class):
        try:
            stack = arrange(headers, pixels.digest)
        except ValueError as error:
            problem = str(error).partition(". ")[0]

    typical = stack.volumes[0][len(stack.volumes[0]) // 2] if stack else None
    identity, description, parameters = Identity(), "", Parameters()
    with suppress(ValueError, OSError), pydicom_silenced():
        dataset = read_dataset(typical.member if typical else headers[0].member, opener, False)
        tags = next(tags_by_frame(dataset), Tags({}))
        description = str(dataset.get("SeriesDescription") or dataset.get("ProtocolName") or "")
        identity = _identity(tags, str(dataset.get("PatientName") or ""))
        parameters = _parameters(tags)
    is_guide = bool(frames) and all(frame.content == Content.GUIDE for frame in frames)
    series = Series(place, description, len(frames), parameters, problem=problem, is_guide=is_guide)
    return identity, _with_voxels(series, stack, pixels) if stack else series


def _holders(headers: list[Header]) -> tuple[Path, ...]:
    """An archive is named as a whole, and a file by its folder, since more may belong to it."""
    places = {str(one.member.path) if one.member.entry else one.member.folder for one in headers}
    return tuple(map(Path, places))


def _with_voxels(series: Series, stack: Stack, pixels: Pixels) -> Series:
    def read(index: int) -> Volume:
        voxels, header = read_volume(stack, index, pixels)
        return Volume(to_memory_order(voxels, header), grid_of(header))

    def middle_slice(index: int) -> np.ndarray | None:
        frames = stack.volumes[index]
        one = Stack(stack.plane, [[frames[len(frames) // 2]]], [])
        try:
            stored = None if stack.is_tiled else pixels.stored(one.volumes[0][0])
            if isinstance(stored, np.ndarray):
                return upright(stored.T, stack.affine)
            voxels, affine = in_stack_order(convert(one, 0, pixels), one)
        except ValueError:
            return None
        return upright(voxels[:, :, voxels.shape[2] // 2], affine)

    shape, affine = (stack.plane.columns, stack.plane.rows, len(stack.volumes[0])), stack.affine
    if stack.is_tiled:  # only its voxels tell how many slices it has
        try:
            voxels, affine = in_stack_order(convert(stack, 0, pixels), stack)
        except ValueError as error:
            return replace(series, problem=str(error).partition(". ")[0])
        shape = voxels.shape
    return replace(
        series,
        geometry=Geometry.of(shape, affine),
        echoes_ms=tuple(volume[0].echo_ms for volume in stack.volumes),
        b_values=tuple(stack.b_values or ()),
        read=read,
        middle_slice=middle_slice,
    )


def _identity(tags: Tags, name: str) -> Identity:
    dates = (tags.text(keyword) for keyword in ("StudyDate", "SeriesDate", "AcquisitionDate"))
    date = re.fullmatch(r"(\d{4})\.?(\d\d)\.?(\d\d)", next(filter(None, dates), ""))
    return Identity(
        name=name,
        birth_date=tags.text("PatientBirthDate"),
        accession=tags.text("AccessionNumber"),
        date="-".join(date.groups()) if date else "",
    )


def _parameters(tags: Tags) -> Parameters:
    stated = ("ScanningSequence", "SequenceVariant", "ScanOptions")
    codes = {word for keyword in stated for word in tags.words(keyword)}
    codes |= {
        code for (keyword, value), code in ENHANCED_CODES.items() if tags.text(keyword) == value
    }
    names = ("SequenceName", "PulseSequenceName", "GESequenceName")
    has_agent = (
        tags.number("ContrastBolusVolume") or tags.text("ContrastBolusAgentAdministered") == "YES"
    )
    acquired = tags.text("AcquisitionDate") + tags.text("AcquisitionTime")
    return Parameters(
        modality=tags.text("Modality") or "MR",
        body_part=tags.text("BodyPartExamined").upper(),
        image_type=frozenset(tags.words("FrameType") + tags.words("ImageType")),
        sequence=frozenset(codes),
        sequence_name=next(filter(None, map(tags.text, names)), "").lower(),
        is_3d=tags.text("MRAcquisitionType") == "3D",
        repetition_ms=tags.number("RepetitionTime") or 0,
        inversion_ms=tags.number("InversionTime") or tags.binary("InversionTimes", "d") or 0,
        flip_degrees=tags.number("FlipAngle") or 0,
        agent=tags.text("ContrastBolusAgent") or ("given" if has_agent else ""),
        time=tags.text("AcquisitionDateTime")
        or (acquired if tags.text("AcquisitionTime") else "")
        or (tags.text("SeriesDate") + tags.text("SeriesTime") if tags.text("SeriesTime") else ""),
    )
