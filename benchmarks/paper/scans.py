"""The experiments on MRI."""

import os
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import in_parallel, load
from benchmarks.paper import rivals
from benchmarks.paper.figures import LAMS, TITLES, Experiment, class_means
from liftseg_med import phantom
from liftseg_med.io.cohorts.cohort import read_cohort
from liftseg_med.io.patients import Patient
from liftseg_med.report import slice_images
from liftseg_med.settings.layers import load_settings
from liftseg_med.stages.patient.lift import lift
from liftseg_med.volume import Grid

SEEDS = range(100, 104)
CONTENDERS = {
    "liftseg": ("liftseg",),
    "MMCV": ("mmcv",),
    "MMCV on a weighted sum": ("mmcv", "rivals.mmcv_weights={abscess: 1, edema: 0.5}"),
}
# The paper's own way, with windows set for this kind of picture.
WINDOWS = (
    "lifting=windows",
    "windows.dwi={low: 300, high: 600}",
    "windows.t2={low: 600, high: 1000}",
    "windows.adc={low: 1500, high: 2500}",
)


def _one_abscess(patient: Patient) -> tuple[dict, list]:
    """As in the paper, on the one slice that shows the lesion best."""
    ready, truth = load(patient, load_settings("abscess"))
    z, pixel = slice_images.richest_slice(truth, ready.brain), ready.grid.spacing[1:]
    grays = {
        name: slice_images.to_gray(data, ready.brain)[z] for name, data in ready.channels.items()
    }
    row = [(name, slice_images.plain(gray, pixel)) for name, gray in grays.items()]
    row.append(("truth", slice_images.overlay(grays["t2"], truth[z], pixel)))
    scores = {}
    for lifting, assignments in (("windows", WINDOWS), ("recipe", ())):
        settings = load_settings("abscess", None, assignments)
        part = np.s_[z : z + 1] if assignments else np.s_[:]  # the recipe needs the whole brain
        channels, brain = {n: c[part] for n, c in ready.channels.items()}, ready.brain[part]
        features = lift(channels, brain, ready.grid.spacing, settings).features
        grid = Grid(brain.shape, ready.grid.affine, None)
        for name, (method, *more) in CONTENDERS.items():
            for lam in LAMS:
                at_lam = [*more, f"{rivals.lam_setting(method)}={lam}"]
                labels = rivals.by_method(
                    method, features, grid, load_settings("abscess", None, at_lam)
                )
                labels = labels[0 if assignments else z]
                scores[lifting, name, lam] = class_means(labels, truth[z])
                if lam == 0.1 and not more:
                    row.append(
                        (
                            f"{lifting}, {name}: 0.1",
                            slice_images.overlay(grays["t2"], labels, pixel),
                        )
                    )
    return scores, [(caption, slice_images.data_uri(picture)) for caption, picture in row]


def abscess() -> Experiment:
    with tempfile.TemporaryDirectory() as scratch:
        sheet = phantom.write_cohort(Path(scratch), "abscess", SEEDS)
        results = in_parallel(_one_abscess, read_cohort(sheet, ["dwi", "adc", "t2"]).patients)
    means = {key: np.mean([scores[key] for scores, _ in results], axis=0) for key in results[0][0]}
    table = [
        ["Lifting", "Method", "best λ", *TITLES],
        ["the paper, a real slice", "theirs", "0.2", 0.739, 0.975, 0.989, 0.649, 0.930],
        ["the paper, a real slice", "MMCV", "", 0.566, 0.941, 0.980, 0.594, 0.573],
    ]
    for lifting, name in dict.fromkeys(key[:2] for key in means):
        lam = max(LAMS, key=lambda lam: means[lifting, name, lam][0])
        table.append([f"{lifting}, phantom", name, f"{lam:g}", *means[lifting, name, lam]])
    text = (
        "Phantom figures: the paper's scan is private. Each is the mean over abscess, edema "
        "and healthy "
        f"tissue, on the best slice of each of {len(SEEDS)} phantoms. A phantom is easier than"
        " a patient."
    )
    return Experiment("Abscess, on the phantom", text, [results[0][1]], [], table)


def brats() -> Experiment:
    if not os.environ.get("LIFTSEG_DATA"):
        return Experiment("BraTS", "Left out: LIFTSEG_DATA is not set.")
    text = (
        "Development figures: mean Dice over whole volumes, with all four methods on the "
        "glioma recipe's "
        "feature maps and each at its default λ. The paper shows one slice, and gives no figure."
    )
    return Experiment("BraTS", text, table=rivals.on_brats())
