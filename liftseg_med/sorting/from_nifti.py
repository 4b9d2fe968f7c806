"""The studies among NIfTI files that have dcm2niix's JSON sidecars.

By default a sidecar names neither patient nor study. Then a study is the files of one folder, with
the same BIDS subject and session, or the same moment, in their names.
"""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from liftseg_med.errors import InputError, ScanError
from liftseg_med.io.files import read_user_text
from liftseg_med.io.images.diffusion_series import read_b_values
from liftseg_med.io.images.formats import LPS_TO_RAS
from liftseg_med.io.images.image import open_image
from liftseg_med.io.patients import Source, image_stem
from liftseg_med.sorting.pictures import upright
from liftseg_med.sorting.series import Geometry, Identity, Location, Parameters, Series, Study
from liftseg_med.volume import Volume, slice_axis

BIDS_FOLDERS = ("anat", "dwi", "func", "fmap", "perf")
MOST_WORDS = 4  # at the start of a name, that may stand for its study
MIXED = "lies among files of several studies that cannot be told apart: give each study a folder"

_SUBJECT = re.compile(r"sub-[A-Za-z0-9]+")
_SESSION = re.compile(r"ses-[A-Za-z0-9]+")
# What dcm2niix and BIDS add to the name of an echo, a phase or another part of one series.
_PART_OF_SERIES = re.compile(
    r"_(e\d+|ph|real|imaginary|ADC|Eq_\d+|Tilt_\d+|ROI\d+|i\d{5}|(echo|part|inv)-[a-z0-9]+)(?=_|$)"
)
_MOMENT = re.compile(r"(?<!\d)((?:19|20)\d\d)(\d\d)(\d\d)\d{6}(?!\d)")  # dcm2niix's %t


class Described(NamedTuple):
    """A NIfTI file, and what its sidecar says."""

    path: Path
    identity: Identity
    number: str
    description: str
    parameters: Parameters
    echo_ms: float
    problem: str = ""


def is_nifti(path: Path) -> bool:
    return path.name.lower().endswith((".nii", ".nii.gz"))


def describe(path: Path) -> Described:
    """Raises ValueError if it has no usable sidecar."""
    sidecar = Source(path).beside(".json")
    if not sidecar.is_file():
        raise ValueError("has no JSON sidecar, which would tell what it is")
    try:
        fields = _Fields(json.loads(read_user_text(sidecar)))
    except (InputError, ValueError, TypeError, RecursionError):
        raise ValueError("has a sidecar that is no JSON object. Convert it again") from None
    description = fields.text("SeriesDescription") or fields.text("ProtocolName")
    return Described(
        path=path,
        identity=_identity(path, fields),
        number=fields.text("SeriesNumber"),
        description=description or image_stem(path),
        parameters=_parameters(fields),
        echo_ms=1000 * fields.number("EchoTime"),
    )


def group_by_study(files: Iterable[Described]) -> list[list[Described]]:
    by_key = defaultdict(list)
    for file in files:
        by_key[file.identity.study_key].append(file)
    return [study for group in by_key.values() for study in _unmixed(group)]


def study_of(files: list[Described]) -> Study:
    return Study(files[0].identity, [_series_of(file) for file in files])


def _unmixed(group: list[Described]) -> list[list[Described]]:
    """If these are several studies, the first words of their names must tell them apart."""
    if not _is_mixed(group):
        return [group]
    for count in range(1, MOST_WORDS + 1):
        by_words = defaultdict(list)
        for file in group:
            words = " ".join(re.split(r"[_ ]", image_stem(file.path))[:count])
            identity = file.identity._replace(study_uid=f"{file.identity.study_uid} {words}")
            by_words[words].append(file._replace(identity=identity))
        if len(by_words) < len(group) and not any(map(_is_mixed, by_words.values())):
            return list(by_words.values())
    return [[file._replace(problem=MIXED) for file in group]]


def _is_mixed(group: list[Described]) -> bool:
    """A study has a series number once, though one series may give several files.

    Without numbers, names that differ only in their first word tell it: a_T1.nii and b_T1.nii.
    """
    names = defaultdict(set)
    for file in group:
        name = _PART_OF_SERIES.sub("", image_stem(file.path))
        names[file.number or re.split(r"[_ ]", name, maxsplit=1)[-1]].add(name)
    return any(len(alike) > 1 for alike in names.values())


def _series_of(file: Described) -> Series:
    place = Location((file.path,), file.number)
    series = Series(place, file.description, 0, file.parameters, problem=file.problem)
    if file.problem:
        return series
    try:
        image = open_image(file.path)
        has_b_values = Source(file.path).beside(".bval").is_file()
        b_values = tuple(read_b_values(image).tolist()) if has_b_values else ()
    except ScanError as error:
        problem = str(error).removeprefix(f"{file.path} ").partition(". ")[0]
        return replace(series, problem=problem)

    grid = image.grid
    across = slice_axis(grid.spacing, grid.shape)
    order = [*(axis for axis in (2, 1, 0) if axis != across), across]
    affine = LPS_TO_RAS @ grid.affine[:, [*order, 3]]

    def read(index: int) -> Volume:
        try:
            return image.read(index)
        except ScanError as error:
            raise ValueError(error) from None

    def middle_slice(index: int) -> np.ndarray | None:
        try:
            voxels = read(index).data.transpose(order)
        except ValueError:
            return None
        return upright(voxels[:, :, voxels.shape[2] // 2], affine)

    return replace(
        series,
        images=grid.shape[across] * image.stored.volumes,
        geometry=Geometry.of(tuple(grid.shape[axis] for axis in order), affine),
        echoes_ms=(file.echo_ms,) * image.stored.volumes,
        b_values=b_values if any(b_values) else (),
        read=read,
        middle_slice=middle_slice,
    )


class _Fields(dict[str, Any]):
    def text(self, key: str) -> str:
        value = self.get(key)
        return "\\".join(map(str, value)) if isinstance(value, list) else str(value or "")

    def number(self, key: str) -> float:
        value = self.get(key)
        return value if isinstance(value, int | float) and math.isfinite(value) else 0


def _identity(path: Path, fields: _Fields) -> Identity:
    folder = path.parent.parent if path.parent.name in BIDS_FOLDERS else path.parent
    subject, session, moment = (one.search(path.name) for one in (_SUBJECT, _SESSION, _MOMENT))
    in_name = [match[0] for match in (subject, session, moment) if match]
    stated_date = re.match(r"\d{4}-\d\d-\d\d", fields.text("AcquisitionDateTime"))
    return Identity(
        patient_id=fields.text("PatientID") or (subject[0] if subject else ""),
        name=fields.text("PatientName"),
        birth_date=fields.text("PatientBirthDate"),
        study_uid=fields.text("StudyInstanceUID") or " ".join([str(folder), *in_name]),
        accession=fields.text("AccessionNumber"),
        date=stated_date[0] if stated_date else "-".join(moment.groups()) if moment else "",
    )


def _parameters(fields: _Fields) -> Parameters:
    codes = " ".join(map(fields.text, ("ScanningSequence", "SequenceVariant", "ScanOptions")))
    # dcm2niix writes 9:5:3.2 or 09:05:03.2, by its version.
    time = [part.partition(".")[0].zfill(2) for part in fields.text("AcquisitionTime").split(":")]
    return Parameters(
        modality=fields.text("Modality") or "MR",
        body_part=(fields.text("BodyPartExamined") or fields.text("BodyPart")).upper(),
        image_type=frozenset(fields.text("ImageType").upper().split("\\")),
        sequence=frozenset(re.split(r"[\\_ ]", codes.upper())),
        sequence_name=(fields.text("SequenceName") or fields.text("PulseSequenceName")).lower(),
        is_3d=fields.text("MRAcquisitionType") == "3D",
        repetition_ms=1000 * fields.number("RepetitionTime"),
        inversion_ms=1000 * fields.number("InversionTime"),
        flip_degrees=fields.number("FlipAngle"),
        agent=fields.text("ContrastBolusAgent") or fields.text("ContrastBolusIngredient"),
        time=fields.text("AcquisitionDateTime") or ("".join(time) if len(time) == 3 else ""),
    )
