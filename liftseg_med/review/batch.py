"""Decisions from the command line. All are checked before any is stored."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from liftseg_med.errors import InputError, ScanError, UsageError
from liftseg_med.io.patients import Source
from liftseg_med.masks.finished import LabelledMask, read_finished_mask
from liftseg_med.output import arrays
from liftseg_med.output.manifest import Manifest
from liftseg_med.output.patient_folder import FINAL, PatientFolder
from liftseg_med.output.placements import read_placements
from liftseg_med.review import decisions
from liftseg_med.review.final_labels import corrected_labels
from liftseg_med.review.folder import ReviewFolder
from liftseg_med.review.records import Origin, Verdict

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Request:
    patient_id: str
    verdict: Verdict
    mask: Path | None = None  # may end in #N, for a series of DICOM


def parse_requests(accept: Sequence[str], reject: Sequence[str], run: Manifest) -> list[Request]:
    """From the options' values. Raises UsageError for an id that is unknown or repeated."""
    requests = [_acceptance(text, run.patients) for text in accept]
    requests += [Request(patient_id, "rejected") for patient_id in reject]
    for patient_id, count in Counter(request.patient_id for request in requests).items():
        run.require_patient(patient_id)
        if count > 1:
            raise UsageError(f"Patient {patient_id} is named {count} times. Decide on each once.")
    return requests


def decide_all(outdir: Path, requests: Sequence[Request], warn: Warn) -> Iterator[str]:
    """Store the decisions, and yield a line on each.

    Raises:
        InputError: With a line for each patient or mask that cannot be used. Nothing is stored.
    """
    problems = []
    for request in requests:
        try:
            _check(PatientFolder.of(outdir, request.patient_id), request)
        except InputError as error:
            problems.append(f"patient {request.patient_id}: {error}")
    if problems:
        raise ScanError("\n".join([*problems, "Nothing was decided."]))
    for request in requests:
        yield _decide(PatientFolder.of(outdir, request.patient_id), request, warn)


def _acceptance(text: str, ids: Sequence[str]) -> Request:
    """An id may hold an equals sign, and so may a path."""
    fitting = [id_ for id_ in ids if f"{text}=".startswith(f"{id_}=")]
    patient_id = max(fitting, key=len, default=text.partition("=")[0])
    if text == patient_id:
        return Request(patient_id, "accepted")
    path = text.removeprefix(f"{patient_id}=")
    if not path:
        raise UsageError(f"--accept {text}: give the mask's file after =, or the id alone.")
    source = Source.parse(str(Path(path).expanduser().absolute()))
    return Request(patient_id, "accepted", Path(str(source)))  # which holds no series' UID


def _check(folder: PatientFolder, request: Request) -> None:
    """Masks are read again when they are stored, so that a cohort's need not fit into memory."""
    ReviewFolder.of(folder).read_decisions()
    if request.verdict == "accepted" and not folder.is_finished("score"):
        raise ScanError("they have no labels now. See status.tsv, and finish the run first.")
    if request.mask:
        _labels_of(folder, request, warn=lambda _: None)


def _labels_of(folder: PatientFolder, request: Request, warn: Warn) -> tuple[LabelledMask, Origin]:
    provenance = folder.read_provenance()
    settings, label_set = provenance.settings, provenance.label_set
    if request.mask:
        source, placements = Source.parse(str(request.mask)), read_placements(folder)
        return read_finished_mask(source, placements, settings, label_set, warn), "file"
    corrected, warnings = corrected_labels(folder)
    for warning in warnings:
        warn(warning)
    if corrected is None:
        return LabelledMask(arrays.read_labels(folder), label_set), "automatic"
    return LabelledMask(corrected, label_set), "corrected"


def _decide(folder: PatientFolder, request: Request, warn: Warn) -> str:
    review, name = ReviewFolder.of(folder), f"patient {request.patient_id}"
    with review.lock():
        last = review.last_decision()
        if not folder.is_finished("score"):
            decisions.decide_without_labels(folder, "rejected", last.note)
            return f"Rejected: {name}"
        (labels, label_set), origin = _labels_of(
            folder, request, lambda text: warn(f"{name}: {text}")
        )
        decision = decisions.decide(
            folder, request.verdict, last.note, labels, origin, request.mask, label_set=label_set
        )
    if request.verdict == "rejected":
        return f"Rejected: {name}"

    if (
        request.mask
        and folder.labels(FINAL).exists()
        and request.mask.exists()
        and request.mask.samefile(folder.labels(FINAL))
    ):
        folder.claim_labels(FINAL, request.mask.read_bytes())  # its voxels are safe now
    ml = np.count_nonzero(labels) * arrays.read_grid(folder).voxel_ml
    line = f"Accepted: {name}, {ml:.1f} ml, from {request.mask or f'the {origin} labels'}"
    earlier, _ = review.mask_files(last.mask_name)
    if (
        last.verdict == "accepted"
        and last.labels_sha256 != decision.labels_sha256
        and earlier.exists()
    ):
        line += f". The mask that was accepted before is kept as {earlier}"
    return line
