"""The glioma recipe when the scanner changes, and on brains without a lesion or with two."""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from benchmarks.common import REGIONS, cohort, dice_of, in_parallel, load, print_table, segment
from liftseg_med.io.geometry import grid_of, header_from_affine
from liftseg_med.io.images import open_image, write_image
from liftseg_med.io.patients import Patient, Source
from liftseg_med.morphology import downsample
from liftseg_med.settings.layers import load_settings

SETTINGS = load_settings("brats")
MIDLINE = 120  # BraTS patients share one atlas space
NOISE = 0.05  # of the brain's median intensity

Arrays = dict[str, np.ndarray]  # the channels and the truth; axes run to the top, front and right


def read(patient: Patient) -> Arrays:
    return {role: open_image(source).read().data for role, source in patient.files.items()}


def run(arrays: Arrays, slice_mm: float = 1) -> tuple[list[float], np.ndarray, np.ndarray]:
    """Through files and the whole pipeline. Gives the Dice of each region, the labels and truth."""
    grid = grid_of(header_from_affine(arrays["truth"].shape[::-1], np.diag([1, 1, slice_mm, 1])))
    with tempfile.TemporaryDirectory() as scratch:
        files = {role: Source(Path(scratch, f"{role}.nii")) for role in arrays}
        for role, array in arrays.items():
            write_image(files[role].path, array.astype(np.float32), grid)
        ready, truth = load(Patient("", files), SETTINGS)
    labels = segment(ready, SETTINGS)
    return dice_of(labels, truth, ready, SETTINGS, "brats"), labels, truth


def changed(change: str, role: str, image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    inside = image != 0
    if change == "left and right swapped":
        return image[..., ::-1]
    if change == "10° head tilt":  # between roll and yaw, which both move the midline
        turn = Rotation.from_rotvec(np.array([1, 1, 0]) * 10 / 2**0.5, degrees=True).as_matrix()
        middle = np.array(image.shape) / 2
        move = {"matrix": turn, "offset": middle - turn @ middle}
        nearest = ndimage.affine_transform(image, order=0, **move)
        return (
            nearest
            if role == "truth"
            else ndimage.affine_transform(image, order=1, **move) * (nearest != 0)
        )
    if change == "5 mm slices":
        if role == "truth":
            return image[2::5]
        return downsample(image, (5, 1, 1)) / downsample(inside, (5, 1, 1)).clip(0.2) * inside[2::5]
    if role == "truth" or change == "none":
        return image
    if change == "another intensity scale":
        return image * 10 ** rng.uniform(-3, 2)
    if change == "5% noise":
        return np.abs(image + inside * rng.normal(0, NOISE * np.median(image[inside]), image.shape))
    axes = np.ix_(*(np.arange(n) for n in image.shape))  # a wave, which no quadratic fits exactly
    direction = Rotation.random(rng=rng).apply([1, 0, 0])
    phase = sum(d * (x - x.mean()) for d, x in zip(direction, axes, strict=True)) * np.pi / 160
    return image * (1 + 0.2 * np.sin(phase))


CHANGES = ["none", "another intensity scale", "±20% bias field", "5% noise", "10° head tilt"]
CHANGES += ["left and right swapped", "5 mm slices"]


def under_changes(numbered: tuple[int, Patient]) -> list[list[float]]:
    arrays, rng = read(numbered[1]), np.random.default_rng(numbered[0])
    return [
        run({r: changed(c, r, a, rng) for r, a in arrays.items()}, 5 if "mm" in c else 1)[0]
        for c in CHANGES
    ]


def hemisphere(arrays: Arrays, side: str) -> Arrays:
    """Scaled by its median, so that two patients' halves fit together."""
    half = {r: a[..., :MIDLINE] if side == "left" else a[..., MIDLINE:] for r, a in arrays.items()}
    return {
        r: a if r == "truth" else a / np.median(a[(a > 0) & (half["truth"] == 0)])
        for r, a in half.items()
    }


def joined(left: Patient, right: Patient) -> Arrays:
    halves = hemisphere(read(left), "left"), hemisphere(read(right), "right")
    return {role: np.concatenate([half[role] for half in halves], axis=2) for role in halves[0]}


def lesion_by_side(patient: Patient) -> np.ndarray:
    """In ml, on the left and on the right."""
    truth = open_image(patient.files["truth"]).read_labels().data > 0
    return np.array([truth[..., :MIDLINE].sum(), truth[..., MIDLINE:].sum()]) / 1000


def healthy_ml(pair: tuple[Patient, Patient]) -> float:
    return np.count_nonzero(run(joined(*pair))[1]) / 1000


def recall_by_side(arrays: Arrays) -> list[float]:
    dice, labels, truth = run(arrays)
    sides = np.s_[..., :MIDLINE], np.s_[..., MIDLINE:]
    return [dice[0], *sorted(float((labels[s] > 0)[truth[s] > 0].mean()) for s in sides)]


def two_lesions(pair: tuple[Patient, Patient]) -> list[float]:
    return recall_by_side(joined(*pair))


def crossing(patient: Patient) -> list[float]:
    return recall_by_side(read(patient))


def main() -> None:
    patients = cohort("brats")
    scores = np.array(in_parallel(under_changes, enumerate(patients)))
    means = scores.mean(axis=0)
    rows = [
        [c, *(f"{d:+.3f}" for d in m - means[0])]
        for c, m in zip(CHANGES[1:], means[1:], strict=True)
    ]
    print_table("Change in mean Dice", ["", *REGIONS["brats"]], [["none", *means[0]], *rows])

    sides = {patient.id: lesion_by_side(patient) for patient in patients}
    well_left, well_right = ([p for p in patients if sides[p.id][side] < 0.05] for side in (0, 1))
    volumes = in_parallel(healthy_ml, product(well_left, well_right))
    row = [
        len(volumes),
        sum(ml > 0 for ml in volumes),
        sum(ml >= 2 for ml in volumes),
        max(volumes),
    ]
    print_table(
        "Two patients' healthy hemispheres, joined",
        ["brains", "not empty", "2 ml or more", "most ml"],
        [row],
    )

    cases = {
        "two patients' diseased hemispheres": in_parallel(
            two_lesions, product(well_right, well_left)
        ),
        "a lesion with over 10 ml on each side": in_parallel(
            crossing, [p for p in patients if sides[p.id].min() > 10]
        ),
    }
    rows = [
        [name, len(v), *np.mean(v, axis=0)[:2], np.min(v, axis=0)[1]] for name, v in cases.items()
    ]
    header = ["", "brains", "Dice", "recall of the worse side", "its least"]
    print_table("Lesions on both sides", header, rows)


if __name__ == "__main__":
    main()
