"""What total variation and the recipe add, on the BraTS patients."""

import numpy as np
import pandas as pd

from benchmarks.accuracy.presets import mean_dice, metrics_of
from benchmarks.common import (
    GLIOMA_TITLES,
    REGIONS,
    cohort,
    dice_of,
    in_parallel,
    load,
    print_table,
    results,
    score,
    segment,
)
from liftseg_med.evaluation.summary import metrics_table
from liftseg_med.io.patients import Patient
from liftseg_med.output import arrays
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.settings.layers import load_settings
from liftseg_med.stages.patient.solve import solve

RECIPE_VARIANTS = {
    "`brats` with λ = 0 in every solve": ["solver.lam=0", "outline_lam=0"],
    "`brats` with `lifting: windows`": ["lifting=windows"],
}


def fitted_without_tv(folder: PatientFolder) -> pd.DataFrame:
    """The metrics of one patient of a fit, from their cross-validated maps."""
    settings, grid = folder.read_provenance().settings, arrays.read_grid(folder)
    solver = settings.solver.model_copy(update={"lam": 0})
    without_tv = settings.model_copy(update={"solver": solver})
    labels = solve(arrays.read_features(folder.features), grid, without_tv).labels
    return metrics_table(score(labels, arrays.read_truth(folder), grid.spacing, settings))


def recipe_variants(patient: Patient) -> list[list[float]]:
    ready, truth = load(patient, load_settings("brats"))
    variants = [load_settings("brats", None, one) for one in RECIPE_VARIANTS.values()]
    return [dice_of(segment(ready, one), truth, ready, one, "brats") for one in variants]


def glioma() -> None:
    patients = cohort("brats")
    folders = [PatientFolder.of(results("brats-fitted"), patient.id) for patient in patients]
    fitted = pd.concat(in_parallel(fitted_without_tv, folders))
    with_tv = metrics_of("brats-fitted")
    with_tv = with_tv[with_tv.patient.isin([patient.id for patient in patients])]
    means = np.mean(in_parallel(recipe_variants, patients), axis=0)
    rows = [
        ["`brats-fitted`, cross-validated", *mean_dice(with_tv, REGIONS["brats"])],
        ["`brats-fitted` with λ = 0", *mean_dice(fitted, REGIONS["brats"])],
        *([name, *row] for name, row in zip(RECIPE_VARIANTS, means, strict=True)),
    ]
    print_table("", [f"{len(patients)} BraTS patients", *GLIOMA_TITLES], rows)
