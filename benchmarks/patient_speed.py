"""One patient as a whole process, beside ANTs. Needs the extra `bench`."""

import sys
import tempfile
import time
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from benchmarks.common import LIFTSEG, cohort, cost_of, data, machine, print_table, segment_command
from liftseg_med.io.images.image import open_image
from liftseg_med.io.patients import Patient, Source
from liftseg_med.prepare.registration import align

ATROPOS = """
import sys, ants
scans = [ants.image_read(path) for path in sys.argv[2:]]
found = ants.atropos(scans, scans[0] > 0, i="kmeans[5]", m="[0.2,1x1x1]", c="[5,0]")
ants.image_write(found["segmentation"], sys.argv[1])
"""
RAS_TO_LPS = np.diag([-1.0, -1, 1, 1])


def whole_process(folder: Path) -> None:
    patient, labels = cohort("brats")[0], folder / "labels.nii.gz"
    scans = [patient.files[name] for name in ("t1c", "t2", "flair")]
    stack = "import numpy, scipy.ndimage, nibabel, numba, SimpleITK"
    commands = {
        "`liftseg-med segment`": (segment_command(patient, labels), 5),
        "the same with `brats-fitted`": (segment_command(patient, labels, "brats-fitted"), 5),
        "ANTs Atropos": ([sys.executable, "-c", ATROPOS, labels, *scans], 1),
        "`liftseg-med --help`": ([*LIFTSEG, "--help"], 5),
        "importing the scientific stack": ([sys.executable, "-c", stack], 5),
    }
    costs = [min(cost_of(command, True) for _ in range(n)) for command, n in commands.values()]
    rows = [
        (name, f"{cost.wall:.2f}", f"{cost.wall / costs[0].wall:.2f}", f"{cost.peak_mb:.0f}")
        for name, cost in zip(commands, costs, strict=True)
    ]
    print_table(
        f"One BraTS patient, one core ({machine()})", ["", "s", "times ours", "peak MB"], rows
    )


def growth(folder: Path) -> None:
    patient, rows = cohort("brats")[0], []
    for times in (1, 3, 10):
        files, zoom = {}, times ** (1 / 3)
        for name in ("t1c", "t2", "flair"):
            image = nib.load(patient.files[name].path)
            finer = ndimage.zoom(np.asarray(image.dataobj), zoom, order=1)
            files[name] = Source(folder / f"{name}.nii.gz")
            affine = image.affine @ np.diag([1 / zoom] * 3 + [1])
            nib.save(nib.Nifti1Image(finer, affine), files[name].path)
        cost = cost_of(segment_command(Patient("", files), folder / "labels.nii.gz"), True)
        rows.append([f"{finer.size / 1e6:.0f}", f"{cost.wall:.1f}", f"{cost.peak_mb:.0f}"])
    print_table(
        "`segment` on the same patient, resampled", ["million voxels", "s", "peak MB"], rows
    )


def registration(folder: Path) -> None:
    """No transform is known, so the error is how much a known move changes the answer."""
    import ants

    raw = next((data() / "raw").iterdir())
    reference = open_image(raw / "t1c.nii.gz").read()
    brain = np.argwhere(open_image(raw / "hdbet_mask_t1c.nii.gz").read_labels().data)[::50]
    points = reference.grid.affine @ np.insert(brain.T, 3, 1, axis=0)
    move = np.eye(4)
    move[:3, :3] = Rotation.from_euler("xyz", [6, -5, 6], degrees=True).as_matrix()
    move[:3, 3] = (points - move @ points).mean(axis=1)[:3] + np.array([6, -6, 5])

    def ours(path: Path) -> np.ndarray:
        return align(
            open_image(raw / "t1c.nii.gz").read(), open_image(path).read(), "always"
        ).transform

    def theirs(path: Path) -> np.ndarray:
        fixed, moving = (ants.image_read(str(p)) for p in (raw / "t1c.nii.gz", path))
        found = ants.registration(fixed, moving, "Rigid", outprefix=f"{folder}/ants")
        rigid, matrix = ants.read_transform(found["fwdtransforms"][0]), np.eye(4)
        matrix[:3, :3] = rigid.parameters[:9].reshape(3, 3)
        matrix[:3, 3] = rigid.apply_to_point((0, 0, 0))
        return RAS_TO_LPS @ matrix @ RAS_TO_LPS

    rows = []
    for name, register in (("liftseg-med", ours), ("ANTs rigid", theirs)):
        errors, began = [], time.perf_counter()
        for channel in ("t2", "flair"):
            image = nib.load(raw / f"{channel}.nii.gz")
            nib.save(
                nib.Nifti1Image(np.asarray(image.dataobj), move @ image.affine),
                folder / "moved.nii",
            )
            apart = register(folder / "moved.nii") - move @ register(raw / f"{channel}.nii.gz")
            errors.append(np.linalg.norm(apart @ points, axis=0).mean())
        rows.append([name, (time.perf_counter() - began) / 4, f"{np.mean(errors):.2f}"])
    rows = [[name, f"{s:.2f}", f"{s / rows[0][1]:.1f}", error] for name, s, error in rows]
    header = ["", "s a channel", "times ours", "error (mm)"]
    print_table("Registering the raw patient, as it came and moved by 10° and 10 mm", header, rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for measure in (whole_process, registration, growth):
            measure(Path(scratch))
