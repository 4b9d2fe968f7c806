"""`liftseg-med fit`, on phantoms under names that no recipe knows."""

import json
import shutil

import nibabel as nib
import numpy as np
import pytest
from helpers import (
    FIT,
    dates,
    liftseg,
    planned_jobs,
    prepared,
    rerun_stages,
    snakemake,
    table,
)
from scipy import stats

from liftseg_med import phantom, read_results
from liftseg_med.commands.fit import fit_settings
from liftseg_med.errors import UsageError
from liftseg_med.evaluation.summary import estimate_mean
from liftseg_med.learner.candidates import CUTS, Cut
from liftseg_med.output import arrays
from liftseg_med.output.fit_folder import FitFolder
from liftseg_med.output.manifest import read_manifest
from liftseg_med.output.model_file import read_cascades, read_model, write_model
from liftseg_med.records.fit_records import SolverChoice, SubsetTrial, TrialRecord
from liftseg_med.records.rows import Estimate
from liftseg_med.rules.workflow_config import plan_run
from liftseg_med.settings.layers import load_settings
from liftseg_med.stages.fit.choice import choose
from liftseg_med.stages.fit.folds import write_folds
from liftseg_med.stages.patient.lift import lift


@pytest.fixture
def fit(finished_fit, tmp_path):
    """A copy that may be changed."""
    return shutil.copytree(finished_fit, tmp_path / "fit")


def scans_of(folder, patient):
    return {"dwi": folder / patient / "dwi.nii.gz", "map": folder / patient / "adc.nii.gz"}


def test_its_report_gives_the_mean_of_its_table(finished_fit):
    scores = [float(row["dice"]) for row in table(finished_fit / "out/metrics.tsv")]
    assert len(scores) == 2
    assert min(scores) > 0.6
    page = (finished_fit / "out/report.html").read_text()
    assert f"a mean Dice of {np.mean(scores):.2f}" in page
    assert "Would more patients help?" in page


def test_its_labels_come_from_trees_that_have_not_seen_the_patient(finished_fit, tmp_path):
    folder = FitFolder(finished_fit / "out")
    description, own_fold = read_model(folder.model).description, folder.read_folds().fold_of
    stored = arrays.read_features(finished_fit / "out/patients/stroke-1/features.npz").maps
    for fold, is_equal in ((own_fold("stroke-1"), True), (own_fold("stroke-2"), False)):
        write_model(tmp_path / "fold.liftseg", description, read_cascades(folder.trees(fold)))
        model = str(tmp_path / "fold.liftseg")
        ready = prepared(scans_of(finished_fit, "stroke-1"), model)
        lifted = lift(ready.channels, ready.brain, ready.grid.spacing, load_settings(model))
        maps = lifted.features.maps
        assert (maps.shape == stored.shape and np.allclose(maps, stored, atol=1e-3)) == is_equal


@pytest.mark.slow
def test_a_patients_truth_does_not_reach_their_own_trees_and_a_fit_resumes(fit):
    out, folder = fit / "out", FitFolder(fit / "out")
    own, other = (folder.trees(folder.read_folds().fold_of(f"stroke-{n}")) for n in (1, 2))
    before, earlier = (own.read_bytes(), other.read_bytes()), dates(out)
    truth = fit / "stroke-1/truth.nii.gz"
    good_truth = truth.read_bytes()

    truth.write_text("no mask")
    printed = liftseg("fit", fit / "taught.csv", "-o", out, status=1).stdout
    assert "patient stroke-1: truth" in printed
    assert "No model was fitted" in printed
    assert not folder.model.exists()
    assert folder.outdated_model.exists()

    truth.write_bytes(good_truth)
    with_a_voxel_more(truth)
    liftseg("fit", fit / "taught.csv", "-o", out, "--cores", "1")
    assert own.read_bytes() == before[0]
    assert other.read_bytes() != before[1]
    assert "prepare" not in rerun_stages(out, earlier)
    assert dates(out)["stroke-2", "examples"] == earlier["stroke-2", "examples"]


def with_a_voxel_more(truth):
    image = nib.load(truth)
    mask = np.asarray(image.dataobj).copy()
    mask[tuple(np.array(mask.shape) // 2 + [0, 9, 0])] = 1
    nib.save(nib.Nifti1Image(mask, image.affine, image.header), truth)


def test_a_run_with_the_model_marks_the_patient_that_it_was_fitted_on(fit):
    (fit / "two.csv").write_text(
        "patient,dwi,map,truth\n"
        "renamed,stroke-1/dwi.nii.gz,stroke-1/adc.nii.gz,stroke-1/truth.nii.gz\n"
        "007,stroke-2/dwi.nii.gz,stroke-2/adc.nii.gz,\n"
        "new,stroke-3/dwi.nii.gz,stroke-3/adc.nii.gz,stroke-3/truth.nii.gz\n"
    )
    liftseg("run", "two.csv", "-o", "applied", "--preset", "out/model.liftseg", cwd=fit)
    out = fit / "applied"
    messages = {row["patient"]: row["message"] for row in table(out / "status.tsv")}
    assert "training score" in messages["renamed"]
    assert "training score" not in messages["new"]
    assert messages["007"] == ""  # it was fitted on them too, but they have no score
    pages = [out / page / "report.html" for page in (".", "patients/renamed", "patients/007")]
    assert [page.read_text().count("training score") for page in pages] == [1, 1, 0]
    assert read_results(out).patient.tolist() == ["renamed", "007", "new"]
    assert "fitted on 1 of these" in (out / "report.html").read_text()
    assert all(
        float(row["dice"]) > 0.6 for row in table(out / "metrics.tsv") if row["patient"] != "007"
    )

    folder = FitFolder(fit / "out")
    write_model(folder.model, read_model(folder.model).description, read_cascades(folder.trees(0)))
    plan = liftseg("run", "two.csv", "-o", "applied", "--", "--dry-run", cwd=fit)
    assert (planned_jobs(plan).get("prepare"), planned_jobs(plan)["lift"]) == (None, 3)


def test_plain_snakemake_finds_a_finished_fit_done(fit):
    config = ["cohort=taught.csv", "preset=out/settings.yaml", "outdir=out"]
    assert "trees" not in planned_jobs(snakemake(fit, "--dry-run", "--config", *config))
    config = ["cohort=taught.csv", "preset=stroke", "channels=[dwi,map]", "fit=true"]
    assert planned_jobs(snakemake(fit, "--dry-run", "--config", *config))["trees"] == 3


def test_a_class_that_no_patient_has_and_one_person_twice_are_refused(fit):
    out = fit / "out"
    first, second = (out / f"patients/stroke-{n}/stages/examples.json" for n in (1, 2))
    second.write_bytes(first.read_bytes())
    with pytest.raises(UsageError, match="Only one person"):
        write_folds(out, read_manifest(out), "")
    for path in (first, second):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"class_ml": [0]}))
    with pytest.raises(UsageError, match="No patient's truth has the class 'spot'"):
        write_folds(out, read_manifest(out), "")


def test_what_cannot_be_fitted_is_refused_before_anything_is_written(fit, finished_stroke):
    sheet, new = fit / "taught.csv", fit / "new"
    with pytest.raises(UsageError, match="Say what to learn"):
        fit_settings(new, None, "dwi,map", None, [])
    with pytest.raises(UsageError, match=r"set fit.lams=\[1\]"):
        fit_settings(new, "stroke", None, None, [{"solver": {"lam": 1}}])
    settings = fit_settings(new, None, "dwi,map", "spot", [])
    with pytest.raises(UsageError, match="holds a run"):
        plan_run(sheet, settings, finished_stroke / "out")
    sheet.write_text(sheet.read_text().replace("stroke-2/truth.nii.gz", ""))
    assert "at least two patients" in liftseg("fit", sheet, "-o", new, *FIT, status=2).stderr
    assert not new.exists()


def test_a_presets_recipe_gives_priors_only_if_it_has_its_channels(tmp_path):
    assert fit_settings(tmp_path, "brats", None, None, []).fit.recipe == "glioma"
    assert fit_settings(tmp_path, "brats-fitted", None, None, []).fit.recipe == "glioma"
    assert fit_settings(tmp_path, "brats", "t1c,flair", None, []).fit.recipe is None


def test_the_choice_weighs_both_scores_and_of_equal_thresholds_takes_the_least_risky():
    def trial(noise):
        whole = [0.8 if cut.least < 0.1 else 0.6 for cut in CUTS]
        whole[CUTS.index(Cut(0.12))] = whole[CUTS.index(Cut(0.12, 0.02))] = 0.799 + noise
        dice = [[[0.85] * len(CUTS)] * 2, [whole, [0.8] * len(CUTS)]]
        by_lesion = [[[score] * len(CUTS)] * 2 for score in (0.3, 0.7)]
        return TrialRecord(
            solvers=[SolverChoice(0.1, "slices"), SolverChoice(0.3, "volume")],
            regions=[[1, 2], [2]],
            subsets=[SubsetTrial(["flair"], dice, by_lesion, [None, None])],
        )

    choice = choose([trial(noise) for noise in (-0.02, 0.02, -0.01, 0.01)])
    assert choice.solver.lam == 0.3
    assert [(one.least, one.share) for one in choice.thresholds] == [(0.12, 0), (0.01, 0.05)]


@pytest.mark.slow
def test_a_fit_takes_patients_with_holes_and_offers_their_subsets(tmp_path):
    phantom.write_cohort(tmp_path, "stroke", range(1, 4), pixel_mm=4)
    rows = [
        f"p{n},stroke-{n}/dwi.nii.gz,{f'stroke-{n}/adc.nii.gz' * (n < 3)},stroke-{n}/truth.nii.gz"
        for n in (1, 2, 3)
    ]
    (tmp_path / "holes.csv").write_text("\n".join(["patient,dwi,adc,truth", *rows]))
    fit = "fit={lams: [0.1], modes: [slices], folds: 2}"
    liftseg("fit", "holes.csv", "-o", "out", "-p", "stroke", "--set", fit, cwd=tmp_path)

    out = tmp_path / "out"
    channels = [row["channels"] for row in table(out / "results.tsv")]
    assert channels == ["dwi,adc", "dwi,adc", "dwi"]
    ours = [row for row in table(out / "metrics.tsv") if row["method"] == "liftseg"]
    assert [float(row["dice"]) > 0.5 for row in ours] == [True] * 3
    description = read_model(out / "model.liftseg").description
    assert description.least_channels() == [["dwi"]]
    assert description.subset_for(["adc"]) is None
    assert description.subsets[0].calibration != description.calibration


def test_the_interval_is_students():
    values = [0.5, 0.7, 0.72, 0.9]
    expected = Estimate(np.mean(values), *stats.ttest_1samp(values, 0).confidence_interval())
    assert vars(estimate_mean(values)) == pytest.approx(vars(expected))
