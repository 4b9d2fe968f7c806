"""All four methods on the same feature maps."""

import time

import numpy as np

from benchmarks.common import GLIOMA_TITLES, cohort, dice_of, in_parallel, load
from liftseg_med.io.patients import Patient
from liftseg_med.lifting.features import Features
from liftseg_med.pipeline import BASELINES, OUR_METHOD
from liftseg_med.settings.layers import load_settings
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.patient.baseline import solve_by_rival
from liftseg_med.stages.patient.lift import lift
from liftseg_med.stages.patient.solve import solve
from liftseg_med.volume import Grid

METHODS = (OUR_METHOD, *BASELINES)
PATIENTS = slice(None, None, 5)


def by_method(method: str, features: Features, grid: Grid, settings: Settings) -> np.ndarray:
    if method == OUR_METHOD:
        return solve(features, grid, settings).labels
    return solve_by_rival(method, features, grid, settings).labels


def lam_setting(method: str) -> str:
    return "solver.lam" if method == OUR_METHOD else f"rivals.{method}_lam"


def measure(patient: Patient) -> list[list[float]]:
    """For each method at its default λ: the Dice of each region, and the CPU seconds."""
    ready, truth = load(patient, settings := load_settings("brats"))
    zeros = ready.record.zeros
    features = lift(ready.channels, ready.brain, ready.grid.spacing, settings, zeros).features
    scores = []
    for method in METHODS:
        began = time.process_time()
        labels = by_method(method, features, ready.grid, settings)
        seconds = time.process_time() - began
        scores.append([*dice_of(labels, truth, ready, settings, "brats"), seconds])
    return scores


def on_brats() -> list[list]:
    """A table, with its header."""
    patients = cohort("brats")[PATIENTS]
    means = np.mean(in_parallel(measure, patients), axis=0)
    return [
        [f"{len(patients)} BraTS patients", *GLIOMA_TITLES, "Time, as a multiple of the first"],
        *(
            [method, *row[:-1], f"{row[-1] / means[0, -1]:.1f}"]
            for method, row in zip(METHODS, means, strict=True)
        ),
    ]
