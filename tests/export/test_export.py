"""What `export` writes, as other programs read it."""

import json
import os
import shutil
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from helpers import call, liftseg, table, voxels

import liftseg_med
from liftseg_med import phantom
from liftseg_med.commands.export import export_labels
from liftseg_med.errors import UsageError
from liftseg_med.export.cases import distinct_names, letters_and_digits
from liftseg_med.io.cohorts.cohort import read_cohort


def validate(folder):
    validator = Path(sys.executable).with_name("bids-validator-deno")
    quiet = os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    issues = json.loads(call([validator, folder, "--json"], env=quiet).stdout)["issues"]["issues"]
    assert [issue for issue in issues if issue["severity"] == "error"] == []


def test_the_bids_derivative_is_valid_and_reads_back(finished, tmp_path):
    liftseg("export", finished, "-o", tmp_path / "d", "--format", "bids")
    validate(tmp_path / "d")
    for row in table(tmp_path / "d/export.tsv"):
        ours = finished / "patients" / row["patient"] / "labels.nii.gz"
        assert {*liftseg_med.score(ours, tmp_path / "d" / row["file"], "brats").dice} == {1}


@pytest.mark.slow
def test_an_export_into_its_bids_dataset_is_valid_and_never_becomes_its_truth(tmp_path):
    phantom.write_cohort(tmp_path, "stroke", [1], pixel_mm=3)
    root = tmp_path / "d"
    (root / "sub-1/ses-a/dwi").mkdir(parents=True)
    for name, suffix in (("dwi", "trace"), ("adc", "ADC")):
        target = root / f"sub-1/ses-a/dwi/sub-1_ses-a_{suffix}.nii.gz"
        shutil.copy(tmp_path / f"stroke-1/{name}.nii.gz", target)
    liftseg("run", root, "-o", tmp_path / "out", "--preset", "stroke")
    export_labels(tmp_path / "out", root / "derivatives/ours", "bids", None)
    validate(root / "derivatives/ours")
    assert len([*root.glob("derivatives/ours/sub-1/ses-a/dwi/*_desc-liftseg_dseg.nii.gz")]) == 1
    assert "truth" not in read_cohort(root, ["dwi", "adc"]).patients[0].files


@pytest.mark.parametrize(
    ("scheme", "values"),
    [(None, [0, 1, 2, 4]), ("brats2023", [0, 1, 2, 3]), ("brats_pediatric2024", [0, 2, 4, 1])],
)
def test_brats_gets_its_own_numbers(finished, tmp_path, scheme, values):
    export_labels(finished, tmp_path / "b", "brats", scheme)
    ours, theirs = finished / "patients/glioma-1/labels.nii.gz", tmp_path / "b/glioma-1.nii.gz"
    assert np.array_equal(voxels(theirs), np.take(values, voxels(ours)))
    assert np.array_equal(nib.load(theirs).affine, nib.load(ours).affine)


def test_the_training_set_has_one_geometry_and_reads_back(finished, tmp_path):
    export_labels(finished, tmp_path / "n", "nnunet", None)
    assert json.loads((tmp_path / "n/dataset.json").read_text())["numTraining"] == 2
    for patient in read_cohort(tmp_path / "n", ["t1c", "t2", "flair"]).patients:
        images = [sitk.ReadImage(source.path) for source in patient.files.values()]
        assert len({(i.GetSize(), i.GetOrigin(), i.GetDirection()) for i in images}) == 1
        folder = finished / "patients" / patient.id
        aligned = np.nan_to_num(voxels(folder / "aligned/flair.nii.gz"))
        assert np.array_equal(voxels(patient.files["flair"].path), aligned)
        dice = liftseg_med.score(
            folder / "labels.nii.gz", patient.files["truth"].path, "brats"
        ).dice
        assert {*dice} == {1}


def test_only_an_unchanged_export_is_replaced(finished, finished_stroke, tmp_path):
    export_labels(finished, tmp_path / "e", "bids", None)
    export_labels(finished, tmp_path / "e", "brats", None)
    assert not (tmp_path / "e/README").exists()
    with pytest.raises(UsageError, match="no labels for the classes infarct"):
        export_labels(finished_stroke / "out", tmp_path / "e", "brats", None)
    (tmp_path / "e/glioma-1.nii.gz").write_text("edited")
    for folder in (tmp_path / "e", tmp_path, finished):
        with pytest.raises(UsageError, match="would be lost"):
            export_labels(finished, folder, "brats", None)
    assert [path.name for path in tmp_path.iterdir()] == ["e"]


def test_ids_that_become_alike_keep_names_of_their_own():
    names = distinct_names(["a-1", "A1", "a 1", "ü"], str.isidentifier, letters_and_digits)
    assert names == {"A1": "A1", "ü": "ü", "a-1": "a1x2", "a 1": "a1x3"}
