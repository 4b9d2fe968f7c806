"""Output folders of earlier releases, written here by those releases' own code."""

import io
import json
import os
import shutil
import subprocess
import tarfile

import pytest
from helpers import ROOT, dates, liftseg, once, rerun_stages, results, snakemake, statuses, table

from liftseg_med import phantom

FORMAT_1 = "7f4a3e4"
SETTINGS = ["--set", "baselines=[convex_chan_vese]"]
SETTINGS += ["--set", "patients.stroke-2.windows.restricted={low: 3, high: 5}"]


@pytest.fixture(scope="session")
def written_in_format_1(shared):
    """Two phantoms and a patient who fails, with a baseline and one patient's own window."""
    archive = subprocess.run(["git", "archive", FORMAT_1], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs the repository's history, with commit {FORMAT_1}")
    folder = shared / "format1"
    with once(folder) as first:
        if first:
            release = shared / "release1"
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as sources:
                sources.extractall(release, filter="data")
            sheet = phantom.write_cohort(folder, "stroke", range(1, 3), pixel_mm=3)
            sheet.write_text(sheet.read_text() + "bad\tgone.nii\tgone2.nii\n")
            run = "run", sheet, "-o", folder / "out", "--preset", "stroke", *SETTINGS
            liftseg(*run, status=1, cwd=release, env=os.environ | {"PYTHONPATH": str(release)})
    assert json.loads((folder / "out/run.json").read_text())["format_version"] == 1
    return folder


@pytest.fixture
def old(written_in_format_1, tmp_path):
    return shutil.copytree(written_in_format_1, tmp_path / "old")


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
    assert before.items() <= results(out).items()
    assert json.loads((out / "run.json").read_text())["format_version"] == 2
    assert not [*out.glob("patients/*/stages/task.json"), *out.glob("patients/*/outdated_*")]


def test_a_users_own_figure_in_format_1_is_not_overwritten(old):
    (old / "out/figures").mkdir()
    (old / "out/figures/dice.pdf").write_text("mine")
    for command in (["report", old / "out"], ["run", old / "stroke.tsv", "-o", old / "out"]):
        assert "dice.pdf is not ours" in liftseg(*command, status=2).stderr
    assert (old / "out/figures/dice.pdf").read_text() == "mine"


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "run.json").write_text('{"format_version": 99}')
    assert "Upgrade" in liftseg("report", tmp_path, status=2).stderr
