"""Public datasets' folders, as their specifications allow them to be."""

import json
import re
import shlex

import nibabel as nib
import numpy as np
import pytest
from helpers import liftseg, save, table, touch

from liftseg_med import phantom
from liftseg_med.commands.fit import fit_settings
from liftseg_med.errors import UsageError
from liftseg_med.io.cohorts.naming_conventions import schemes_by_name
from liftseg_med.io.images.bids_names import b_values_path
from liftseg_med.settings.layers import load_settings
from liftseg_med.stages.cohort.listing import cohort_for_settings

DWI, ADC = "sub-1/dwi/sub-1_dwi.nii", "sub-1/dwi/sub-1_ADC.nii"


def read(root, *assignments, preset="stroke"):
    return cohort_for_settings(root, load_settings(preset, None, assignments))


def files_of(root, *assignments, preset="stroke"):
    (patient,) = read(root, *assignments, preset=preset).patients
    return {role: str(source.path.relative_to(root)) for role, source in patient.files.items()}


def offered(message):
    """The settings of each choice that a message offers."""
    options = re.findall(r"(?:--set \S*[^\s.] ?)+", message)
    return [shlex.split(option)[1::2] for option in options]


@pytest.mark.parametrize(
    "other",
    [
        "derivatives/prep/sub-1/dwi/sub-1_desc-preproc_dwi.nii",
        "derivatives/prep/sub-2/dwi/sub-2_dwi.nii",
        "derivatives/prep/sub-1/anat/sub-1_desc-brain_mask.nii",
        "sourcedata/sub-1/dwi/sub-1_dwi.nii",
        "code/sub-3_dwi.nii",
        "sub-1/dwi/sub-1_part-phase_dwi.nii",
        "sub-1/dwi/sub-1_rec-FA_dwi.nii",
        "sub-1/dwi/sub-1_expADC.nii",
        "sub-1/dwi/sub-1_sbref.nii",
        "sub-1/dwi/sub-1_desc-nonlesion_mask.nii",
        "sub-1/dwi/sub-1_desc-brainstem_mask.nii",
        "sub-1/dwi/sub-1_label-LV_mask.nii",
        "sub-1/dwi/sub-9_dwi.nii",
        "derivatives/drawn/sub-4/dwi/sub-4_desc-lesion_mask.nii",
    ],
)
def test_what_is_no_raw_scan_of_a_patient_is_passed_over(tmp_path, other):
    touch(tmp_path, DWI, ADC, other)
    assert files_of(tmp_path) == {"dwi": DWI, "adc": ADC}
    assert (other in " ".join(read(tmp_path).notes)) == ("mask" in other or "sub-9" in other)


@pytest.mark.parametrize(
    "ending",
    [
        "msk",
        "space-ncct_lesion-msk",
        "label-lesion_roi",
        "label-L_desc-T1lesion_mask",
        "desc-lesion_dseg",
        "seg-lesion_dseg",
        "run-3_T2w_desc-lesion_mask",
        "space-TRACE_desc-lesionAcute_mask",
    ],
)
def test_the_usual_names_of_lesion_masks(tmp_path, ending):
    mask = f"derivatives/drawn/sub-1/dwi/sub-1_{ending}.nii.gz"
    touch(tmp_path, DWI, ADC, mask)
    assert files_of(tmp_path)["truth"] == mask


def test_the_scanners_trace_is_taken_with_its_adc_and_else_the_series(tmp_path):
    trace = "sub-1/dwi/sub-1_trace.nii"
    touch(tmp_path, DWI, trace)
    assert files_of(tmp_path) == {"dwi": DWI}
    touch(tmp_path, ADC)
    assert files_of(tmp_path) == {"dwi": trace, "adc": ADC}


def test_the_nearest_sidecar_that_applies_is_inherited(tmp_path):
    touch(tmp_path, "d/sub-1/ses-a/dwi/sub-1_ses-a_acq-x_dwi.nii", "dwi.bval", "d/acq-y_dwi.bval")
    series = read(tmp_path / "d").patients[0].files["dwi"]
    assert not b_values_path(series).exists()
    for name in ("dwi", "acq-x_dwi", "sub-1/sub-1_dwi", "sub-1/ses-a/dwi/sub-1_ses-a_dwi"):
        touch(tmp_path, f"d/{name}.bval")
        assert b_values_path(series) == tmp_path / f"d/{name}.bval"


def test_contrast_is_told_by_the_entity_or_an_inherited_sidecar(tmp_path):
    names = ["ce-none_T1w", "acq-post_part-mag_T1w", "acq-post_part-phase_T1w", "T2w", "FLAIR"]
    touch(tmp_path, *(f"sub-1/anat/sub-1_{name}.nii" for name in names))
    (tmp_path / "acq-post_T1w.json").write_text('{"ContrastBolusIngredient": "GADOLINIUM"}')
    assert "acq-post_part-mag" in files_of(tmp_path, preset="brats")["t1c"]


def test_each_offered_setting_picks_its_run_with_the_adc_and_mask_of_that_run(tmp_path):
    endings = {"dwi": "dwi", "adc": "ADC", "truth": "desc-lesion_mask"}
    runs = [
        {role: f"sub-1/dwi/sub-1_run-{run}_{end}.nii" for role, end in endings.items()}
        for run in ("010", "02")
    ]
    touch(tmp_path, *runs[0].values(), *runs[1].values())
    problem = read(tmp_path).patients[0].problems[0]
    assert [files_of(tmp_path, *choice) for choice in offered(problem)] == runs
    with pytest.raises(UsageError, match=r"no file .* has run-3\. Choose from: 010, 02"):
        read(tmp_path, "pick.dwi.run=3")


def test_several_masks_cost_no_patient_and_each_can_be_picked(tmp_path):
    masks = [
        f"derivatives/{pipeline}/sub-1/dwi/sub-1_{entities}_mask.nii"
        for pipeline, entities in (("a", "desc-lesion"), ("a", "label-L"), ("b", "desc-lesion"))
    ]
    touch(tmp_path, DWI, ADC, *masks)
    (patient,) = read(tmp_path).patients
    assert (patient.problems, "truth" in patient.files) == ([], False)
    assert [files_of(tmp_path, *one)["truth"] for one in offered(patient.warnings[0])] == masks


def test_a_picked_kind_of_mask_is_never_replaced_by_another(tmp_path):
    touch(tmp_path, DWI, ADC, "sub-1/dwi/sub-1_desc-lesionChronic_mask.nii")
    touch(tmp_path, "sub-2/dwi/sub-2_dwi.nii", "sub-2/dwi/sub-2_desc-rater2_mask.nii")
    first, second = read(tmp_path, "pick.truth.desc=rater2").patients
    assert ("truth" in first.files, "truth" in second.files) == (False, True)
    assert "lesionChronic" in first.warnings[0]


def test_a_mask_without_a_session_goes_to_the_only_one_or_to_the_one_picked(tmp_path):
    touch(tmp_path, "sub-1/ses-a/dwi/sub-1_ses-a_dwi.nii", "derivatives/sub-1/sub-1_msk.nii")
    assert "truth" in files_of(tmp_path)
    touch(tmp_path, "sub-1/ses-b/dwi/sub-1_ses-b_dwi.nii")
    patients = read(tmp_path).patients
    assert ["truth" in patient.files for patient in patients] == [False, False]
    patients = read(tmp_path, *offered(patients[1].warnings[0])[0]).patients
    assert ["truth" in patient.files for patient in patients] == [False, True]


def test_a_pipelines_brain_mask_is_used_only_on_a_scans_grid(tmp_path):
    mask = tmp_path / "derivatives/prep/sub-1/dwi/sub-1_desc-brain_mask.nii"
    save(tmp_path / DWI, np.ones((4, 4, 4), np.uint8))
    for shape, is_used in (((4, 4, 4), True), ((5, 5, 5), False)):
        save(mask, np.ones(shape, np.uint8))
        assert ("mask" in files_of(tmp_path)) == is_used


@pytest.mark.parametrize(
    "stray", ["a/other_seg.nii", "a/a_brain_t2.nii", "mean_t1ce.nii", "atlas/x-t1c.nii"]
)
def test_a_stray_file_is_no_patient_and_is_mentioned(tmp_path, stray):
    touch(tmp_path, "a/a_t1ce.nii", "a/a_t2.nii", "a/a_flair.nii", "b/b_t2.nii", stray)
    cohort = read(tmp_path, preset="brats")
    assert [patient.id for patient in cohort.patients] == ["a", "b"]  # b is told what it lacks
    assert stray in cohort.notes[0]


@pytest.mark.parametrize(
    ("name", "schemes"),
    [
        ("BraTS-GLI-00002-001-seg", ["brats2023"]),
        ("BraTS-GLI-00005-100-seg", ["brats2024"]),
        ("BraTS-SSA-00002-000-seg", ["brats2023"]),
        ("BraTS-MET-00002-000-seg", ["brats_metastases"]),
        ("BraTS-MEN-00004-000-seg", ["brats_meningioma"]),
        ("BraTS-MEN-RT-0002-1_gtv", ["brats_meningioma_rt"]),
        ("BraTS-PED-00002-000-seg", ["brats_pediatric2023", "brats_pediatric2024"]),
        ("BraTS2023-PED-Challenge/x/BraTS-PED-00002-000-seg", ["brats_pediatric2023"]),
        ("BraTS-PEDs2024_Training/x/BraTS-PED-00002-000-seg", ["brats_pediatric2024"]),
        ("labelsTr/BraTS-GLI-00002-000", []),
    ],
)
def test_a_brats_family_is_told_by_the_name(tmp_path, name, schemes):
    assert schemes_by_name(tmp_path / f"{name}.nii.gz") == schemes


def describe(root, **content):
    root.mkdir(exist_ok=True)
    (root / "dataset.json").write_text(json.dumps(content))


def test_nnunet_has_test_cases_with_labels_and_strays_that_are_no_patients(tmp_path):
    describe(tmp_path, channel_names={"0": "ADC", "1": "DWI"}, labels={"background": 0, "a": 1})
    touch(tmp_path, "imagesTs/c_0001_0000.nii", "imagesTs/c_0001_0001.nii", "labelsTs/c_0001.nii")
    touch(tmp_path, "labelsTr/gone.nii", "imagesTr/template.nii")
    assert files_of(tmp_path)["dwi"] == "imagesTs/c_0001_0001.nii"
    assert re.search("gone.nii.*template.nii", " ".join(read(tmp_path).notes))


def test_regions_and_unknown_channels_become_settings_for_a_fit(tmp_path):
    labels = {"background": 0, "whole tumor": [1, 2, 3], "Core": [2, 3], "1st rim": 3, "ignore": 4}
    describe(tmp_path, channel_names={"0": "T1gd", "1": "zscore", "2": "zscore"}, labels=labels)
    touch(tmp_path, *(f"imagesTr/a_000{number}.nii" for number in range(3)))
    settings = fit_settings(tmp_path / "out", None, None, None, [], tmp_path)
    assert settings.channels == ["t1c", "zscore_1", "zscore_2"]
    assert settings.classes == ["whole_tumor_only", "core_only", "label_1st_rim"]
    assert settings.regions == {"whole_tumor": settings.classes, "core": settings.classes[1:]}
    assert len(cohort_for_settings(tmp_path, settings).patients[0].files) == 3


@pytest.mark.slow
def test_a_partly_labelled_nnunet_folder_goes_straight_to_fit(tmp_path):
    phantom.write_cohort(tmp_path, "stroke", range(1, 3), pixel_mm=3)
    cases, ignored = {}, {}
    for name in ("stroke-1", "stroke-2"):
        image = nib.load(tmp_path / name / "truth.nii.gz")
        truth = 2 * np.uint8(image.get_fdata())
        richest = truth.sum(axis=(0, 1)).argmax()
        truth[..., richest], ignored[name] = 3, truth[..., richest].size
        save(tmp_path / name / "partly.nii", truth, image.affine)
        scans = [f"../{name}/{channel}.nii.gz" for channel in ("dwi", "adc")]
        cases[name] = {"images": scans, "label": f"../{name}/partly.nii"}
    labels = {"background": 0, "Bright Spot": 2, "ignore": 3}
    describe(tmp_path / "d", channel_names={"0": "b1000", "1": "x"}, labels=labels, dataset=cases)
    liftseg("fit", tmp_path / "d", "-o", tmp_path / "out")
    for row in table(tmp_path / "out/metrics.tsv"):
        assert (row["region"], float(row["dice"]) > 0.6) == ("bright_spot", True)
        counted = sum(int(row[count]) for count in ("tp", "fp", "fn", "tn"))
        assert counted == truth.size - ignored[row["patient"]]
