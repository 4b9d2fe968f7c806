"""Storing a decision with the mask that it is about. Nothing ever changes or removes either."""

import getpass
import hashlib
import zlib
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Literal

import numpy as np

from liftseg_med.errors import ScanError, UsageError
from liftseg_med.io.files import read_json, write_durably
from liftseg_med.masks.label_files import labels_file
from liftseg_med.masks.label_sets import LabelSet
from liftseg_med.output import arrays
from liftseg_med.output.patient_folder import CORRECTION, PatientFolder
from liftseg_med.pipeline import CORRECTED_METHOD
from liftseg_med.review.drawn_on import scans_of, transforms_of
from liftseg_med.review.folder import (
    REVIEW,
    ReviewFolder,
    digest_of,
    has_scribbles_from_sheet,
    layers_digest,
    sheet_scribbles_sha256,
)
from liftseg_med.review.records import Decision, MaskRecord, Origin, Verdict


def decide(
    folder: PatientFolder,
    verdict: Verdict,
    note: str,
    labels: np.ndarray,
    made_from: Origin,
    source: Path | None = None,
    earlier: MaskRecord | None = None,
    label_set: LabelSet | None = None,
) -> Decision:
    """Store a verdict on these labels of a scored patient. The caller holds the review's lock.

    Args:
        folder: The patient's.
        verdict: Accepted labels become the final ones.
        note: The user's.
        labels: On the reference's grid.
        made_from: Where they come from, unless they turn out to be the automatic ones.
        source: The user's file, if they come from one.
        earlier: If they are a mask that was decided on before, its record, which says better.
        label_set: Theirs, if it is not that of the automatic labels.
    """
    review = ReviewFolder.of(folder)
    keep_mask_of_format_1(folder)
    today = folder.read_provenance().label_set
    label_set = label_set or today
    if label_set == today and np.array_equal(labels, arrays.read_labels(folder)):
        made_from, earlier = "automatic", None
    content = labels_file(labels, arrays.read_grid(folder), label_set)
    sha256 = _sha256_within(content)
    decision = Decision(verdict, note, sha256, _now(), _user(), review.new_mask_name(verdict))
    record = _record_of(folder, decision, made_from, source)
    record = record.model_copy(update={"merged": label_set.merged})
    if earlier:
        origin = {"made_from", "source", "automatic_sha256", "provenance"}
        record = record.model_copy(update=earlier.model_dump(include=origin))
    _store(review, decision, content, record)
    review.append(decision)
    return decision


def decide_without_labels(
    folder: PatientFolder, verdict: Literal["rejected"] | None, note: str
) -> None:
    """Take a verdict back, or reject a patient who failed. The caller holds the review's lock."""
    keep_mask_of_format_1(folder)
    ReviewFolder.of(folder).append(Decision(verdict, note, None, _now(), _user()))


def annotate(folder: PatientFolder, note: str) -> None:
    """Leave the verdict and its mask as they are. The caller holds the review's lock."""
    review = ReviewFolder.of(folder)
    review.append(replace(review.last_decision(), note=note, time=_now(), user=_user()))


def find_mask(folder: PatientFolder, decision: Decision) -> tuple[Path, MaskRecord]:
    """The mask of a verdict.

    Raises:
        ScanError: If it is gone, or is not as it was.
    """
    path, record_path = ReviewFolder.of(folder).mask_files(decision.mask_name)
    if decision.mask is None and not record_path.exists():
        return _find_mask_of_format_1(folder, decision)
    record = MaskRecord.find(record_path)
    if record is None or labels_sha256(path) != decision.labels_sha256:
        name = (path if record else record_path).relative_to(folder.outdir)
        raise ScanError(f"{name} is missing or has been changed. Restore it, if you can")
    return path, record


def keep_masks_of_format_1(outdir: Path) -> None:
    """That format stored only checksums, so this must come before anything changes the labels."""
    for decisions in outdir.glob(f"{REVIEW}/*/decisions.json"):
        keep_mask_of_format_1(PatientFolder(outdir / "patients" / decisions.parent.name))


def keep_mask_of_format_1(folder: PatientFolder) -> None:
    """Store the mask of the patient's last decision, if that has none and still holds."""
    review = ReviewFolder.of(folder)
    try:
        last = review.last_decision()
        is_stored = last.mask or review.mask_files(last.mask_name)[1].exists()
        if last.verdict and not is_stored:
            path, record = _find_mask_of_format_1(folder, last)
            _store(review, last, path.read_bytes(), record)
    except (UsageError, ScanError):
        return  # the patient's results will say what is wrong


def labels_sha256(path: Path) -> str:
    """Of the file once decompressed, which no library's version changes. Empty if unreadable."""
    try:
        return _sha256_within(path.read_bytes())
    except (FileNotFoundError, zlib.error):
        return ""


def _sha256_within(gzipped: bytes) -> str:
    return hashlib.sha256(zlib.decompress(gzipped, wbits=31)).hexdigest()


def _find_mask_of_format_1(folder: PatientFolder, decision: Decision) -> tuple[Path, MaskRecord]:
    """It is in the patient's folder, unless a run or a scribble has changed the labels since."""
    path = folder.labels()
    made_from: Origin = "automatic"
    scribbles = digest_of(ReviewFolder.of(folder).scribbles)[:20]
    applied = None if has_scribbles_from_sheet(folder) else ""
    if folder.record_path(CORRECTION).exists():
        correction = read_json(folder.record_path(CORRECTION))
        applied = correction["basis"].partition(" ")[2]
        if correction["has_labels"]:
            path, made_from = folder.labels(CORRECTED_METHOD), "corrected"
    is_whole = folder.provenance.exists() and scribbles == applied
    if not is_whole or labels_sha256(path) != decision.labels_sha256:
        raise ScanError("the labels had changed before this release could keep them")
    return path, _record_of(folder, decision, made_from)


def _record_of(
    folder: PatientFolder, decision: Decision, made_from: Origin, source: Path | None = None
) -> MaskRecord:
    provenance = folder.read_provenance()
    return MaskRecord(
        time=decision.time,
        user=decision.user,
        made_from=made_from,
        source=str(source) if source else None,
        classes=provenance.settings.classes,
        scans=scans_of(provenance),
        transforms=transforms_of(provenance),
        automatic_sha256=labels_sha256(folder.labels()),
        layers=layers_digest(folder),
        sheet_scribbles=sheet_scribbles_sha256(folder),
        provenance=read_json(folder.provenance),
    )


def _store(review: ReviewFolder, decision: Decision, mask: bytes, record: MaskRecord) -> None:
    path, record_path = review.mask_files(decision.mask_name)
    write_durably(path, mask)
    write_durably(record_path, record.model_dump_json(indent=1).encode())


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # as in a container, whose user may have no name
        return ""
