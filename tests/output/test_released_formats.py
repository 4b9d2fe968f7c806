"""Output folders of earlier releases, written here by those releases' own code."""

import io
import json
import os
import shutil
import subprocess
import tarfile

import numpy as np
import pytest
from helpers import ROOT, dates, liftseg, once, rerun_stages, results, snakemake, statuses, table

from liftseg_med import phantom
from liftseg_med.commands.export import export_labels
from liftseg_med.review.server.open_patient import Paint
from liftseg_med.review.server.session import Session

FORMAT_1 = "7f4a3e4"
FORMAT_2 = "662cdd8"  # and the first of models
SETTINGS = ["--set", "baselines=[convex_chan_vese]"]
SETTINGS += ["--set", "patients.stroke-2.windows.restricted={low: 3, high: 5}"]


def release_at(commit, shared):
    """The options with which `liftseg` runs the code of an earlier commit."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs the repository's history, with commit {commit}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as sources:
        sources.extractall(shared / commit, filter="data")
    return {"cwd": shared / commit, "env": os.environ | {"PYTHONPATH": str(shared / commit)}}


@pytest.fixture(scope="session")
def written_in_format_1(shared):
    """Two phantoms and a patient who fails, with a baseline and one patient's own window."""
    folder = shared / "format1"
    with once(folder) as first:
        if first:
            sheet = phantom.write_cohort(folder, "stroke", range(1, 3), pixel_mm=3)
            sheet.write_text(sheet.read_text() + "bad\tgone.nii\tgone2.nii\n")
            run = "run", sheet, "-o", folder / "out", "--preset", "stroke", *SETTINGS
            liftseg(*run, status=1, **release_at(FORMAT_1, shared))
    assert json.loads((folder / "out/run.json").read_text())["format_version"] == 1
    return folder


@pytest.fixture
def old(written_in_format_1, tmp_path):
    return shutil.copytree(written_in_format_1, tmp_path / "old")


def assert_kept(before, after):
    """The same labels, and tables that have only gained columns at their end."""
    for name, content in before.items():
        if name.endswith(".tsv"):
            lines = zip(content.splitlines(), after[name].splitlines(), strict=True)
            assert all((new + b"\t").startswith(old + b"\t") for old, new in lines), name
        else:
            assert after[name] == content, name


def test_format_1_rebuilds_its_reports_and_sweeps(old):
    out = old / "out"
    before = results(out)
    for page in out.rglob("report.html"):
        page.unlink()
    liftseg("report", out)
    rows = table(out / "metrics.tsv")
    for row in rows:
        page = (out / "patients" / row["patient"] / "report.html").read_text()
        assert f"<td>{float(row['dice']):.3f}</td>" in page
    assert "window 3 to 5" in page
    assert "gone2.nii</td>" in (out / "patients/bad/report.html").read_text()
    assert "1 of 3 patients failed" in (out / "report.html").read_text()
    assert "another setting" not in (out / "report.html").read_text()

    (out / "patients/stroke-2/report.html").unlink()
    snakemake(old, "out/patients/stroke-2/report.html", "--cores", "1", "--config", "outdir=out")
    assert (out / "patients/stroke-2/report.html").read_text() == page

    liftseg("sweep", out, "--lam", "0.1")
    ours = [row["tp"] for row in rows if row["method"] == "liftseg"]
    assert [row["tp"] for row in table(out / "sweep/metrics.tsv")] == ours
    assert results(out) == before


def test_format_1_reruns_to_the_same_results(old):
    out = old / "out"
    before, earlier = results(out), dates(out)
    liftseg("run", old / "stroke.tsv", "-o", out, status=1)  # with the folder's own settings
    assert {"prepare", "convex_chan_vese"} <= rerun_stages(out, earlier)
    assert statuses(out) == {"stroke-1": "ok", "stroke-2": "ok", "bad": "failed"}
    del before["status.tsv"]  # it names the missing file, which has moved
    assert_kept(before, results(out))
    assert json.loads((out / "run.json").read_text())["format_version"] == 4
    assert not [*out.glob("patients/*/stages/task.json"), *out.glob("patients/*/outdated_*")]


def test_a_users_own_figure_in_format_1_is_not_overwritten(old):
    (old / "out/figures").mkdir()
    (old / "out/figures/dice.pdf").write_text("mine")
    for command in (["report", old / "out"], ["run", old / "stroke.tsv", "-o", old / "out"]):
        assert "dice.pdf is not ours" in liftseg(*command, status=2).stderr
    assert (old / "out/figures/dice.pdf").read_text() == "mine"


def test_a_users_own_table_is_not_overwritten(old):
    (old / "out/lesions.tsv").write_text("mine")
    assert "lesions.tsv is not ours" in liftseg("review", old / "out", status=2).stderr


def test_format_1_is_reviewed_and_exported_as_it_is(old):
    out = old / "out"
    before = results(out)
    patient = Session(out).open("stroke-1")
    patient.paint(Paint(np.transpose([[18, 30, 30]]), np.array([1]), None))
    patient.decide("accepted", "", patient.labels()["version"], 0)
    liftseg("report", out, "stroke-1")
    assert {row["patient"]: row["decision"] for row in table(out / "review.tsv")}["stroke-1"]
    assert {row["method"] for row in table(out / "lesions.tsv")} == {"corrected", "liftseg"}
    assert export_labels(out, old / "e", "nnunet", None) == 1  # since a patient had failed
    assert all(results(out)[name] == before[name] for name in before if name.endswith(".gz"))


def test_a_fit_of_format_2_opens_and_its_model_gives_the_same_labels(shared, tmp_path):
    release, out = release_at(FORMAT_2, shared), tmp_path / "out"
    sheet = phantom.write_cohort(tmp_path, "stroke", range(1, 3), pixel_mm=3)
    liftseg("fit", sheet, "-o", out, "--channels", "dwi,adc", "--classes", "spot", **release)
    assert json.loads((out / "run.json").read_text())["format_version"] == 2
    lesionwise = json.loads((out / "patients/stroke-1/stages/score.json").read_text())[
        "lesion_dice"
    ]
    before = results(out)
    liftseg("report", out)
    assert results(out) == before
    page = (out / "patients/stroke-1/report.html").read_text()
    assert f"<td>{lesionwise['liftseg']['spot']:.3f}</td>" in page
    assert "Lesion 1" in page

    scans = [f"{name}={tmp_path}/stroke-1/{name}.nii.gz" for name in ("dwi", "adc")]
    for name, options in (("then", release), ("now", {})):
        liftseg(
            "segment",
            "-p",
            out / "model.liftseg",
            *scans,
            "-o",
            tmp_path / f"{name}.nii",
            **options,
        )
    assert (tmp_path / "now.nii").read_bytes() == (tmp_path / "then.nii").read_bytes()


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "run.json").write_text('{"format_version": 99}')
    assert "Upgrade" in liftseg("report", tmp_path, status=2).stderr
