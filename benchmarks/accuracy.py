"""Dice for each patient and in the mean, with ablations."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import (
    REGIONS,
    cohort,
    data,
    dice_of,
    in_parallel,
    load,
    print_table,
    segment,
)
from liftseg_med import phantom, solve
from liftseg_med.io.cohorts.cohort import read_cohort
from liftseg_med.io.patients import Patient, Source
from liftseg_med.settings.layers import load_settings

VARIANTS = {
    "default": [],
    "`solver.mode: volume`": ["solver.mode=volume"],
    "λ = 0 in the last solve": ["solver.lam=0"],
    "λ = 0 in every solve": ["solver.lam=0", "outline_lam=0"],
    "`lifting: windows`": ["lifting=windows"],
}
UNSEEN_SEEDS = range(100, 112)  # the recipe was developed on seeds below 10


def measure(patient: Patient, preset: str, extra: tuple[str, ...] = ()) -> np.ndarray:
    """For each variant, the Dice of each region and then the seconds to lift and solve."""
    ready, truth = load(patient, load_settings(preset))
    solve(np.eye(2)[None])  # loading the kernel is no part of any variant's time
    rows = []
    for assignments in VARIANTS.values():
        settings, began = load_settings(preset, None, [*extra, *assignments]), time.perf_counter()
        labels = segment(ready, settings)
        seconds = time.perf_counter() - began
        rows.append([*dice_of(labels, truth, ready, settings, preset), seconds])
    return np.array(rows)


def report(title: str, patients: list[Patient], preset: str) -> None:
    scores = np.array(in_parallel(partial(measure, preset=preset), patients))
    regions = REGIONS[preset]
    ablations = [f"{regions[0]}, {name}" for name in [*VARIANTS][-2:]]
    rows = [[p.id, *one[0, :-1], *one[-2:, 0]] for p, one in zip(patients, scores, strict=True)]
    print_table(title, ["patient", *regions, *ablations], rows)
    means = [[name, *line] for name, line in zip(VARIANTS, scores.mean(axis=0), strict=True)]
    print_table("Means", ["", *regions, "s to lift and solve"], means)


def other_datasets() -> None:
    checks = {
        "decathlon": {
            "t1c": "*_0002.*",
            "t2": "*_0003.*",
            "flair": "*_0000.*",
            "truth": "*labels*",
        },
        "brats2012": {"t1c": "*T1C*", "t2": "*T2*", "flair": "*FLAIR*", "truth": "*truth*"},
    }
    rows = []
    for name, patterns in checks.items():
        files = {role: Source(next((data() / name).glob(p))) for role, p in patterns.items()}
        rows.append(
            [name, *measure(Patient(name, files), "brats", (f"truth_labels={name}",))[0, :-1]]
        )
    print_table("Patients that nothing was tuned on", ["dataset", *REGIONS["brats"]], rows)


if __name__ == "__main__":
    report("BraTS (development figures)", cohort("brats"), "brats")
    other_datasets()
    report("Stroke (development figures)", cohort("stroke"), "stroke")
    with tempfile.TemporaryDirectory() as scratch:
        sheet = phantom.write_cohort(Path(scratch), "abscess", UNSEEN_SEEDS)
        patients = read_cohort(sheet, load_settings("abscess").channels).patients
        report("Abscess (phantom figures, unseen seeds)", patients, "abscess")
