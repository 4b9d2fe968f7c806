"""A patient's last decision, with the mask that it is about."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from liftseg_med.errors import ScanError
from liftseg_med.io.images.image import open_image
from liftseg_med.masks.label_sets import LabelSet
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.records.provenance import Provenance
from liftseg_med.records.stage_records import Matrix
from liftseg_med.review.decisions import find_mask, labels_sha256
from liftseg_med.review.drawn_on import (
    read_on_reference,
    renumbered,
    replaced_scans,
    scans_of,
    transforms_of,
)
from liftseg_med.review.folder import ReviewFolder
from liftseg_med.review.records import OUTDATED, TELLS_LESS, MaskRecord
from liftseg_med.review.relabelling import relabelled


@dataclass(frozen=True)
class Decided:
    """What holds of a patient's decisions today.

    Attributes:
        decision: "accepted", "rejected", "outdated" or nothing.
        note: The user's.
        path: Of the mask that was accepted or rejected.
        record: Of that mask.
        labels: That mask, on today's grid and as today's classes. None if it no longer fits.
        label_set: Of those. They tell what they told when they were accepted.
        is_as_stored: Whether those are the file's own values.
        has_new_labels: Whether the automatic labels have changed since.
        warnings: About an accepted mask.
    """

    decision: str = ""
    note: str = ""
    path: Path | None = None
    record: MaskRecord | None = None
    labels: np.ndarray | None = None
    label_set: LabelSet | None = None
    is_as_stored: bool = False
    has_new_labels: bool = False
    warnings: list[str] = field(default_factory=list)

    def tells_more_than(self, today: LabelSet) -> bool:
        own = self.label_set
        return own is not None and own.tells_all_of(today) and not today.tells_all_of(own)

    def relabelled(self, today: LabelSet, automatic: np.ndarray) -> np.ndarray | None:
        """The mask in today's labels, to be shown and edited."""
        if self.labels is None or self.label_set is None or self.label_set == today:
            return self.labels
        return relabelled(self.labels, self.label_set.legend.classes, today, automatic)


def read_decided(folder: PatientFolder) -> Decided:
    """Of a scored patient. Raises UsageError if their decisions cannot be read."""
    last = ReviewFolder.of(folder).last_decision()
    if last.verdict is None:
        return Decided(note=last.note)
    decided = Decided(last.verdict, last.note)
    try:
        path, record = find_mask(folder, last)
        has_new_labels = record.automatic_sha256 != labels_sha256(folder.labels())
        decided = replace(decided, path=path, record=record, has_new_labels=has_new_labels)
        labels, was_resampled, is_renumbered = _fitted_to_today(path, record, folder)
    except ScanError as error:
        if last.verdict == "rejected":
            return replace(decided, has_new_labels=True)
        warning = f"the accepted mask no longer counts: {str(error).rstrip('.')}. Review them again"
        return replace(decided, decision=OUTDATED, warnings=[warning])

    warnings = []
    if was_resampled and last.verdict == "accepted":
        warnings.append("the accepted mask was made on another reference, and is resampled")
    provenance = folder.read_provenance()
    label_set = LabelSet.of(provenance.settings, record.merged)
    if not label_set.tells_all_of(provenance.label_set) and last.verdict == "accepted":
        warnings.append(TELLS_LESS)
    is_as_stored = not was_resampled and not is_renumbered
    return replace(
        decided, labels=labels, label_set=label_set, is_as_stored=is_as_stored, warnings=warnings
    )


def _fitted_to_today(
    path: Path, record: MaskRecord, folder: PatientFolder
) -> tuple[np.ndarray, bool, bool]:
    """The mask, and whether it was resampled and renumbered. Raises ScanError if it cannot be."""
    provenance = folder.read_provenance()
    scans, classes = scans_of(provenance), provenance.settings.classes
    kept = f"It is kept as {path.relative_to(folder.outdir)}"
    if replaced := replaced_scans(record.scans, scans):
        raise ScanError(f"the scan {' and '.join(replaced)} has been replaced. {kept}")
    if record.merged and record.classes != classes:
        raise ScanError(f"it does not tell all of its classes, and those have changed. {kept}")
    transforms = record.transforms or _transforms_in_provenance(record)
    values, was_resampled = read_on_reference(open_image(path), folder, record.scans, transforms)
    labels, lost = renumbered(values, record.classes, classes)
    if lost:
        raise ScanError(f"it has {' and '.join(lost)}, which is no class now. {kept}")
    return labels, was_resampled, record.classes != classes


def _transforms_in_provenance(record: MaskRecord) -> dict[str, Matrix]:
    """For a record of a folder before format 5. Those of another reference would not do."""
    try:
        transforms = transforms_of(Provenance.model_validate(record.provenance))
    except ValidationError:
        return {}
    return transforms if [*transforms][:1] == [*record.scans][:1] else {}
