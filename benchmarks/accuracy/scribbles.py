"""Dice over the scribbles of a simulated user, with the trees that ship."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.common import cohort, in_parallel, print_table, results
from benchmarks.simulated_user import (
    Case,
    folders_in,
    largest_error,
    middle_line,
    read_case,
    scribble_along,
)
from liftseg_med import morphology
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.review.spreading.correction import Memo, correct

SCRIBBLES = 5


class Scores(NamedTuple):
    """Of one patient."""

    curve: list[float]
    missed: float
    false: float | None
    dot_ml: float


def dice(labels: np.ndarray, truth: np.ndarray) -> float:
    return morphology.dice(labels > 0, truth > 0)


def curve(case: Case) -> list[float]:
    """The whole lesion's Dice after none to all of the scribbles."""
    labels, scribbles = case.labels, np.zeros_like(case.labels)
    memo: Memo = {}
    scores = [dice(labels, case.truth)]
    for _ in range(SCRIBBLES):
        line = middle_line(largest_error(labels, case.truth), case.evidence.spacing)
        scribbles[line] = scribble_along(line, case.truth)[line]
        labels = correct(case.labels, scribbles, case.evidence, memo=memo)
        scores.append(dice(labels, case.truth))
    return scores


def dice_if_missed(case: Case) -> float:
    """After one scribble on the largest true lesion, had nothing been found."""
    evidence, labels, truth = case
    lesion = morphology.largest_component(truth > 0)
    scribble = scribble_along(middle_line(lesion, evidence.spacing), truth)
    without_maps = replace(evidence, maps=np.zeros_like(evidence.maps))
    return dice(correct(np.zeros_like(labels), scribble, without_maps), lesion)


def share_removed_if_false(case: Case) -> float | None:
    """By one scribble on the mask's second largest lesion. None if it has only one."""
    evidence, labels, truth = case
    others = (labels > 0) & ~morphology.largest_component(labels > 0)
    if not others.any():
        return None
    lesion = morphology.largest_component(others)
    scribble = scribble_along(middle_line(lesion, evidence.spacing), np.zeros_like(truth))
    return float(np.mean(correct(labels, scribble, evidence)[lesion] == 0))


def ml_changed_by_a_dot(case: Case) -> float:
    """By one voxel, painted at the deepest point of the largest error."""
    evidence, labels, truth = case
    dot = middle_line(largest_error(labels, truth), evidence.spacing, reach_mm=0)
    corrected = correct(labels, scribble_along(dot, truth), evidence)
    return float(np.count_nonzero(corrected != labels) * np.prod(evidence.spacing) / 1000)


def measure(folder: PatientFolder) -> Scores:
    case = read_case(folder)
    return Scores(
        curve(case),
        dice_if_missed(case),
        share_removed_if_false(case),
        ml_changed_by_a_dot(case),
    )


def report(cohorts: dict[str, list[Scores]]) -> None:
    curves, singles = [], []
    for name, patients in cohorts.items():
        dices = np.array([patient.curve for patient in patients])
        least_gain, worst_step = (dices[:, -1] - dices[:, 0]).min(), np.diff(dices).min()
        curves.append([name, len(patients), *dices.mean(axis=0), least_gain, worst_step])
        missed = [patient.missed for patient in patients]
        removed = [patient.false for patient in patients if patient.false is not None]
        gone = f"{removed.count(1)} of {len(removed)}"
        dot_ml = max(patient.dot_ml for patient in patients)
        singles.append([name, np.mean(missed), min(missed), gone, dot_ml])
    header = [
        "Dice of the whole lesion",
        "Patients",
        "0 scribbles",
        *map(str, range(1, SCRIBBLES + 1)),
    ]
    print_table("", [*header, "Least gain after five", "Worst single step"], curves)
    header = ["One scribble", "Dice, had the largest lesion been missed", "Least"]
    header += ["The second largest goes whole, if false", "Most ml that one voxel changes"]
    print_table("", header, singles)


def all_tables() -> None:
    seen = {patient.id for patient in cohort("brats")}
    fitted = folders_in(results("brats-fitted"))
    cohorts = {"unseen": [folder for folder in fitted if folder.path.name not in seen]}
    cohorts |= {name: folders_in(results(name)) for name in ("brats", "stroke", "ms")}
    report({name: in_parallel(measure, folders) for name, folders in cohorts.items()})
