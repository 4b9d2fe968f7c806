"""Dice over the scribbles of a simulated user, with trees that were not fitted on the patient.

Give the output folders that `make scribble-trees` fits them on.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import in_parallel, print_table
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
from liftseg_med.review.spreading.correction import correct
from liftseg_med.review.spreading.evidence import Evidence
from liftseg_med.trees.ensemble import Trees
from liftseg_med.trees.folds import fit_without_each, folds_of
from tools.scribble_trees.fitting import fit, samples_of

SCRIBBLES = 5
FOLDS = 4


def dice(labels: np.ndarray, truth: np.ndarray) -> float:
    return morphology.dice(labels > 0, truth > 0)


def curve(case: Case, trees: Trees) -> list[float]:
    """The whole lesion's Dice after none to all of the scribbles."""
    labels, scribbles, memo = case.labels, np.zeros_like(case.labels), {}
    scores = [dice(labels, case.truth)]
    for _ in range(SCRIBBLES):
        line = middle_line(largest_error(labels, case.truth), case.evidence.spacing)
        scribbles[line] = scribble_along(line, case.truth)[line]
        labels = correct(case.labels, scribbles, case.evidence, trees, memo)
        scores.append(dice(labels, case.truth))
    return scores


def one_scribble(case: Case, trees: Trees) -> list[float]:
    """The Dice if the largest lesion had been missed, and the share removed if it were false."""
    evidence, labels, truth = case
    lesion, false = (morphology.largest_component(one > 0) for one in (truth, labels))
    unseen = Evidence(evidence.z, 0 * evidence.maps, evidence.brain, evidence.spacing)
    scribble = scribble_along(middle_line(lesion, evidence.spacing), truth)
    added = correct(0 * labels, scribble, unseen, trees)
    scribble = scribble_along(middle_line(false, evidence.spacing), 0 * truth)
    return [dice(added, lesion), np.mean(correct(labels, scribble, evidence, trees)[false] == 0)]


def measure(folder: PatientFolder, trees_by_patient: dict[str, Trees]) -> list[float]:
    case, trees = read_case(folder), trees_by_patient[folder.path.name]
    return curve(case, trees) + one_scribble(case, trees)


def held_out_trees(folders: list[PatientFolder]) -> dict[str, Trees]:
    """For each patient, trees from the other folds. One who is in two runs is in one fold."""
    patients = [folder.path.name for folder in folders]
    parts = list(zip(patients, in_parallel(samples_of, folders), strict=True))
    return fit_without_each(fit, parts, folds_of(sorted(set(patients)), FOLDS), in_parallel)


def report(outdirs: list[Path], trees_by_patient: dict[str, Trees]) -> None:
    curves, wholes = [], []
    for outdir in outdirs:
        task = partial(measure, trees_by_patient=trees_by_patient)
        scores, (added, removed) = np.split(np.array(in_parallel(task, folders_in(outdir))).T, [-2])
        gains = scores[1:] - scores[0]
        curves.append([outdir.name, *scores.mean(axis=1), gains[-1].min(), gains.min()])
        gone = f"{np.count_nonzero(removed > 0.99)} of {len(removed)}"
        wholes.append([outdir.name, added.mean(), added.min(), removed.mean(), gone])
    header = ["", *map(str, range(SCRIBBLES + 1)), "least gain", "after any scribble"]
    print_table("Mean Dice of the whole lesion, by the number of scribbles", header, curves)
    header = ["", "missed: Dice", "least", "false: share removed", "gone whole"]
    print_table("One scribble on a lesion that is wrong whole", header, wholes)


if __name__ == "__main__":
    outdirs = [Path(argument) for argument in sys.argv[1:]]
    folders = [folder for outdir in outdirs for folder in folders_in(outdir)]
    report(outdirs, held_out_trees(folders))
