"""What is exported of a patient, and names for them that a layout allows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from liftseg_med.masks.label_sets import LabelSet
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.review.outcomes import Outcome
from liftseg_med.review.results import read_final_labels


@dataclass(frozen=True)
class Case:
    id: str
    folder: PatientFolder
    method: str  # `corrected` if a user has changed the labels
    decision: str  # as in review.tsv
    channels: list[str]  # that the patient has, the reference first
    label_set: LabelSet  # of their labels

    @classmethod
    def of(cls, outcome: Outcome) -> Self:
        review, channels = outcome.review, outcome.folder.read_channels()
        return cls(
            outcome.id, outcome.folder, review.method, review.decision, channels, outcome.final_set
        )

    def labels(self) -> np.ndarray:
        return read_final_labels(self.folder)


def distinct_names(
    ids: Sequence[str], is_allowed: Callable[[str], object], rename: Callable[[str], str]
) -> dict[str, str]:
    """A name for each id: itself if allowed. Others are renamed, and numbered if they clash."""
    names = {patient_id: patient_id for patient_id in ids if is_allowed(patient_id)}
    taken = {name.lower() for name in names.values()}
    for patient_id in ids:
        if patient_id in names:
            continue
        name, number = rename(patient_id), 1
        while name.lower() in taken:
            number += 1
            name = f"{rename(patient_id)}x{number}"
        names[patient_id] = name
        taken.add(name.lower())
    return names


def letters_and_digits(text: str) -> str:
    return re.sub("[^A-Za-z0-9]", "", text) or "patient"
