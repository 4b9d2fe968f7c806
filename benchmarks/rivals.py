"""All four methods on the same feature maps, each over the same values of λ."""

import time
from functools import partial

import numpy as np

from benchmarks.common import REGIONS, cohort, dice_of, in_parallel, load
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
LAMS = (0.03, 0.1, 0.3)


def by_method(
    method: str, lam: float, features: Features, grid: Grid, preset: str, *assignments: str
) -> tuple[np.ndarray, Settings, float]:
    """The labels, the settings that gave them, and the share of claimed voxels that overlap."""
    key = "solver.lam" if method == OUR_METHOD else f"rivals.{method}_lam"
    settings = load_settings(preset, None, [*assignments, f"{key}={lam}"])
    if method == OUR_METHOD:
        return solve(features, grid, settings).labels, settings, 0
    rival = solve_by_rival(method, features, grid, settings)
    return rival.labels, settings, rival.record.overlap_share or 0


def measure(patient: Patient, preset: str, lams: tuple[float, ...] = LAMS) -> np.ndarray:
    """By method and λ: the Dice of each region, the overlap, and the seconds."""
    ready, truth = load(patient, settings := load_settings(preset))
    features = lift(ready.channels, ready.brain, ready.grid.spacing, settings).features
    scores = np.zeros((len(METHODS), len(lams), len(REGIONS[preset]) + 2))
    for m, n in np.ndindex(scores.shape[:2]):
        began = time.perf_counter()
        labels, used, overlap = by_method(METHODS[m], lams[n], features, ready.grid, preset)
        seconds = time.perf_counter() - began
        scores[m, n] = *dice_of(labels, truth, ready, used, preset), overlap, seconds
    return scores


def on_brats() -> np.ndarray:
    return np.mean(in_parallel(partial(measure, preset="brats"), cohort("brats")), axis=0)


def at_best_lambda(means: np.ndarray) -> list[list]:
    best = means[..., :-2].mean(axis=2).argmax(axis=1)
    return [
        [name, f"{LAMS[n]:g}", *means[m, n]]
        for m, (name, n) in enumerate(zip(METHODS, best, strict=True))
    ]


HEADER = ["method", "best λ", *REGIONS["brats"], "overlap", "s"]
