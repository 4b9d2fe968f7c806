"""How accurate fitted liftings are. Every figure is from patients that the model has not seen."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import (
    LIFTSEG,
    REGIONS,
    cohort,
    data,
    in_parallel,
    load,
    print_table,
    score,
    segment,
)
from liftseg_med import phantom
from liftseg_med.io.patients import Patient
from liftseg_med.learner.candidates import feature_maps
from liftseg_med.output import arrays
from liftseg_med.output.manifest import read_manifest
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.pipeline import RECIPE_METHOD
from liftseg_med.settings.layers import load_settings
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.patient.lift import restack
from liftseg_med.stages.patient.solve import solve
from liftseg_med.volume import Grid

MADE_UP = {"t1c": "one", "t2": "two", "flair": "three"}
UNSEEN_SEEDS = range(100, 106)


def fit(cohort_path: Path, out: Path, *options: str) -> Path:
    command: list[Any] = [*LIFTSEG, "fit", cohort_path, "-o", out, *options]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return out


def both_scores(
    labels: np.ndarray, truth: np.ndarray, grid: Grid, settings: Settings, regions: tuple[str, ...]
) -> list[float]:
    """Each region's Dice, and then each one's lesion-wise Dice."""
    rows = {row.region: row for row in score(labels, truth, grid.spacing, settings)}
    return [getattr(rows[region], name) for name in ("dice", "lesion_dice") for region in regions]


def ablations(folder: PatientFolder, regions: tuple[str, ...]) -> dict[str, list[float]]:
    """Of one patient of a fit."""
    settings, grid = folder.read_provenance().settings, arrays.read_grid(folder)
    solver = settings.solver.model_copy(update={"lam": 0})
    without_tv = settings.model_copy(update={"solver": solver})
    probabilities = arrays.read_features(folder.probabilities)
    unjudged = restack(probabilities, feature_maps(probabilities.maps, grid.spacing, {}), settings)
    labels = {
        "fitted": arrays.read_labels(folder),
        "λ = 0": solve(arrays.read_features(folder.features), grid, without_tv).labels,
        "no candidate dropped": solve(unjudged, grid, settings).labels,
        "neither": solve(unjudged, grid, without_tv).labels,
    }
    if settings.require_fit().recipe:
        labels["the recipe"] = arrays.read_labels(folder, RECIPE_METHOD)
    truth = arrays.read_truth(folder)
    return {name: both_scores(one, truth, grid, settings, regions) for name, one in labels.items()}


def header_of(regions: tuple[str, ...]) -> list[str]:
    return ["", *regions, *(f"{region}, lesion-wise" for region in regions)]


def report(title: str, out: Path, regions: tuple[str, ...]) -> None:
    folders = [PatientFolder.of(out, patient) for patient in read_manifest(out).patients]
    scores = in_parallel(partial(ablations, regions=regions), folders)
    rows = [[name, *np.mean([one[name] for one in scores], axis=0)] for name in scores[0]]
    solver = folders[0].read_provenance().settings.solver
    print_table(f"{title}, at λ = {solver.lam}, {solver.mode}", header_of(regions), rows)


def estimates(folders: dict[str, Path]) -> None:
    """The expected Dice of each fit's patients, against that of their largest region."""
    rows = []
    for title, out in folders.items():
        metrics = pd.read_csv(out / "metrics.tsv", sep="\t").query("method == 'liftseg'")
        whole = metrics.groupby("region").truth_volume_ml.sum().idxmax()
        both = metrics[metrics.region == whole].merge(pd.read_csv(out / "review.tsv", sep="\t"))
        errors = (both.expected_dice - both.dice).abs()
        guessing = (both.dice - both.dice.median()).abs().mean()
        spearman = both.expected_dice.corr(both.dice, method="spearman")
        rows.append([title, len(both), spearman, errors.mean(), errors.max(), guessing])
    header = ["", "patients", "Spearman", "mean error", "largest", "of the median"]
    print_table("Expected Dice", header, rows)


def renamed(patient: Patient) -> Patient:
    return Patient(patient.id, {MADE_UP.get(r, r): file for r, file in patient.files.items()})


def apply(patient: Patient, model: Path) -> list[float]:
    settings = load_settings(str(model))
    ready, truth = load(patient, settings)
    return both_scores(segment(ready, settings), truth, ready.grid, settings, REGIONS["brats"])


def glioma_from_five(folder: Path) -> None:
    """Every fourth patient teaches it, under names that no recipe knows."""
    patients = [renamed(patient) for patient in cohort("brats")]
    teachers, roles = patients[3::4], [*MADE_UP.values(), "truth"]
    lines = [["patient", *roles], *([p.id, *(p.files[role] for role in roles)] for p in teachers)]
    sheet = folder / "five.csv"
    sheet.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    names = "--channels", ",".join(MADE_UP.values())
    model = fit(sheet, folder / "five", "--preset", "brats", *names) / "model.liftseg"
    others = [patient for patient in patients if patient not in teachers]
    means = np.mean(in_parallel(partial(apply, model=model), others), axis=0)
    row = [f"{len(others)} other patients", *means]
    print_table("Glioma from five patients", header_of(REGIONS["brats"]), [row])


def main(shipped: Path, folder: Path) -> None:
    report("brats-fitted", shipped, REGIONS["brats"])
    glioma_from_five(folder)
    names = "--channels", "flair,t1", "--classes", "lesion"
    report("Multiple sclerosis", fit(data() / "ms/samples.csv", folder / "ms", *names), ("lesion",))
    out = fit(data() / "stroke", folder / "stroke", "--preset", "stroke")
    report("Stroke", out, REGIONS["stroke"])
    estimates({"brats-fitted": shipped, "Multiple sclerosis": folder / "ms", "Stroke": out})
    sheet = phantom.write_cohort(folder / "phantoms", "abscess", UNSEEN_SEEDS)
    out = fit(sheet, folder / "abscess", "--preset", "abscess")
    report("Abscess (phantom figures)", out, REGIONS["abscess"])


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("Give the folder of the fit that `make model` runs.")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
