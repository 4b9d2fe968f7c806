"""How far the labels agree when the same scans were processed, or saved another way."""

from collections.abc import Callable

import nibabel as nib
import numpy as np

import liftseg_med
from benchmarks.common import cohort, data, in_parallel, print_table
from liftseg_med.io.patients import Patient, Source

Way = Callable[[np.ndarray, np.ndarray, np.random.Generator], tuple[np.ndarray, np.ndarray]]


def z_scored(voxels: np.ndarray) -> np.ndarray:
    signal = voxels != 0
    return signal * (voxels - voxels[signal].mean()) / voxels[signal].std()


def rounded(affine: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """It moves no voxel of these scans by over 0.1 mm."""
    return affine + np.vstack([rng.uniform(-1, 1, (3, 4)) * [5e-5, 5e-5, 5e-5, 0.03], np.zeros(4)])


WAYS: dict[str, Way] = {
    "NaN for 0": lambda voxels, affine, rng: (np.where(voxels == 0, np.nan, voxels), affine),
    "rounded headers": lambda voxels, affine, rng: (voxels, rounded(affine, rng)),
    "scaled to −1..1": lambda voxels, affine, rng: (2 * voxels / voxels.max() - 1, affine),
    "z-scored where not 0": lambda voxels, affine, rng: (z_scored(voxels), affine),
}


def least_dice(case: tuple[Patient, str]) -> list[float]:
    """For each way, that of the class which agrees worst with the labels of the scans as given."""
    patient, preset = case
    scans = {role: nib.load(one.path) for role, one in patient.files.items() if role != "truth"}
    plain = np.asarray(liftseg_med.segment(scans, preset=preset).labels.dataobj)
    rng, scores = np.random.default_rng(0), []
    for way in WAYS.values():
        resaved = {
            role: nib.Nifti1Image(*way(scan.get_fdata(dtype=np.float32), scan.affine, rng))
            for role, scan in scans.items()
        }
        labels = np.asarray(liftseg_med.segment(resaved, preset=preset).labels.dataobj)
        masks = [(plain == label, labels == label) for label in np.unique(plain[plain > 0])]
        scores.append(min(2 * (a & b).sum() / (a.sum() + b.sum()) for a, b in masks))
    return scores


def main() -> None:
    folder = data() / "raw/TCGA-FG-6692"
    raw = Patient("", {name: Source(folder / f"{name}.nii.gz") for name in ("t1c", "t2", "flair")})
    groups = [
        ("every fourth BraTS patient", cohort("brats")[1::4], ("brats", "brats-fitted")),
        ("the stroke patients", cohort("stroke"), ("stroke",)),
        ("the raw patient", [raw], ("brats", "brats-fitted")),
    ]
    cases = [
        (title, patient, preset)
        for title, patients, presets in groups
        for preset in presets
        for patient in patients
    ]
    scores: dict[tuple[str, str], list[list[float]]] = {}
    found = in_parallel(least_dice, [case[1:] for case in cases])
    for (title, _, preset), own in zip(cases, found, strict=True):
        scores.setdefault((title, preset), []).append(own)
    rows = [[*group, *np.min(own, axis=0)] for group, own in scores.items()]
    print_table("The least Dice of any class and patient", ["", "preset", *WAYS], rows)


if __name__ == "__main__":
    main()
