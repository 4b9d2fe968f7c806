"""A cohort's life, through the command and through plain Snakemake."""

import hashlib
import json
import os
import re
import resource
import shutil
import signal
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers import (
    files_in,
    liftseg,
    results,
    running,
    save,
    snakemake,
    statuses,
    table,
    voxels,
    wait_for,
)

from liftseg_med.cohort import plan
from liftseg_med.cohort.plan import make_plan
from liftseg_med.folder import PatientFolder
from liftseg_med.settings.layers import load_settings
from liftseg_med.settings.schema import Settings

ALL = ["prepare", "lift", "solve", "score", "report"]
COLUMNS = "patient method region dice accuracy specificity recall precision hd95_mm volume_ml"
COLUMNS += " truth_volume_ml tp fp fn tn"


def to_do(sheet, out, *assignments):
    tasks = make_plan(sheet, load_settings("brats", None, assignments), out, out).tasks
    return [task.unfinished(PatientFolder.of(out, name)) for name, task in tasks.items()]


def written(out):
    return {
        str(p.relative_to(out)): p.stat().st_mtime_ns for p in out.glob("patients/*/stages/*.json")
    }


def test_the_outputs(finished, gliomas):
    rows = table(finished / "metrics.tsv")
    assert [*rows[0]][:15] == COLUMNS.split()
    assert min(float(row["dice"]) for row in rows if row["region"] == "whole_tumor") > 0.8
    assert statuses(finished) == {"glioma-1": "ok", "glioma-2": "ok"}
    assert json.loads((finished / "run.json").read_text())["format_version"] == 1

    folder, scans = finished / "patients/glioma-1", files_in(gliomas.parent / "glioma-1")
    labels, reference = nib.load(folder / "labels.nii.gz"), nib.load(scans["t1c"])
    assert (labels.get_data_dtype(), labels.shape) == (np.uint8, reference.shape)
    assert np.array_equal(labels.affine, reference.affine)
    provenance = json.loads((folder / "provenance.json").read_text())
    wanted = {"versions", "settings", "windows", "transforms", "iterations", "energy", "timings_s"}
    assert all(provenance[key] for key in wanted)
    checksum = hashlib.sha256(scans["t2"].read_bytes()).hexdigest()
    assert provenance["inputs"]["t2"]["sha256"] == checksum


def test_segment_and_score_give_what_the_workflow_gives(finished, gliomas, tmp_path):
    scans, folder = files_in(gliomas.parent / "glioma-1"), finished / "patients/glioma-1"
    channels = [f"{name}={scans[name]}" for name in ("t1c", "t2", "flair")]
    liftseg("segment", "--preset", "brats", *channels, "-o", tmp_path / "labels.nii.gz")
    assert (tmp_path / "labels.nii.gz").read_bytes() == (folder / "labels.nii.gz").read_bytes()
    printed = liftseg("score", folder / "labels.nii.gz", scans["truth"], "--preset", "brats").stdout
    assert printed == (folder / "metrics.tsv").read_text()
    refusal = liftseg("segment", "--preset", "brats", *channels, "-o", scans["t2"], status=2)
    assert "one of the inputs" in refusal.stderr


def test_what_each_change_reruns(sheet, out, monkeypatch):
    assert to_do(sheet, out) == [[], []]  # copied, so only the paths and times have changed
    assert to_do(sheet, out, "solver.lam=0.3") == [ALL[2:]] * 2
    assert to_do(sheet, out, "registration=always") == [ALL] * 2
    assert to_do(sheet, out, "baselines=[mmcv]") == [["mmcv", *ALL[3:]]] * 2
    assert to_do(sheet, out, "patients.glioma-2.windows.rim={low: 1, high: 2}") == [[], ALL[1:]]
    shutil.copy(sheet.parent / "glioma-2/truth.nii.gz", sheet.parent / "glioma-1")
    shutil.copy(sheet.parent / "glioma-1/t2.nii.gz", sheet.parent / "glioma-2")
    assert to_do(sheet, out) == [ALL[3:], ALL]
    monkeypatch.setitem(plan.CODE, "lift", "lifting/glioma.py")  # as a release would change it
    assert to_do(sheet, out)[0] == ALL[1:]


def test_every_setting_and_every_stages_code_is_in_a_key():
    keyed = {name.split(".")[0] for names in plan.SETTINGS.values() for name in names.split()}
    assert {*Settings.model_fields} - keyed == {"patients", "baselines"}  # these shape the task
    patterns = [pattern for patterns in plan.CODE.values() for pattern in patterns.split()]
    covered = {path for pattern in patterns for path in plan.PACKAGE.glob(pattern)}
    for folder in ("prepare", "lifting", "solver", "evaluation"):
        assert {*plan.PACKAGE.glob(f"{folder}/[!_]*.py")} <= covered


def test_reruns_do_only_what_changed(gliomas, out):
    before = written(out)
    liftseg("run", gliomas, "-o", out)  # from the folder's own settings
    assert "Nothing to be done" in (out / "logs/snakemake.log").read_text()
    new = ["run", gliomas, "-o", out, "--set", "solver.lam=0.3", "--set", "solver.max_iter=1"]
    dry = liftseg(*new, "--", "--dry-run")
    assert re.search(r"solve +2", dry.stdout + dry.stderr)
    assert written(out) == before

    shutil.rmtree(out / ".snakemake")  # what is outdated must be known without Snakemake's memory
    liftseg(*new, "--set", "save_maps=true")
    rerun = {Path(name).stem for name, moment in written(out).items() if moment != before[name]}
    assert rerun == {"task", "solve", "score", "report"}
    assert "did not converge" in (out / "patients/glioma-1/logs/solve.log").read_text()
    assert "did not converge" in table(out / "status.tsv")[0]["message"]
    u = np.array([voxels(path) for path in out.glob("patients/glioma-1/maps/u_*")])
    assert u.shape == (3, *voxels(out / "patients/glioma-1/labels.nii.gz").shape)
    assert 0.99 < u.sum(axis=0).max() < 1.001


def test_no_stale_result_and_nothing_of_the_users_is_deleted(sheet, out, finished):
    (notes := out / "patients/glioma-2/notes.txt").write_text("mine")
    whole, scan = sheet.read_text(), sheet.parent / "glioma-1/flair.nii.gz"
    sheet.write_text(whole[: whole.index("glioma-2")])
    scan.rename(scan.with_name("away"))
    done = liftseg("run", sheet, "-o", out, status=1)
    assert f"patient glioma-1: flair: {scan} does not exist" in done.stdout
    assert "1 failed and left out" in done.stdout
    assert (statuses(out), table(out / "metrics.tsv")) == ({"glioma-1": "failed"}, [])
    assert not [*out.glob("patients/*/labels.nii.gz"), *out.glob("patients/*/metrics.tsv")]
    assert len([*out.glob("patients/*/outdated_labels.nii.gz")]) == 2
    assert "does not exist" in (out / "patients/glioma-1/report.html").read_text()

    sheet.write_text(whole)
    scan.with_name("away").rename(scan)
    liftseg("run", sheet, "-o", out)
    assert results(out) == results(finished)
    assert notes.read_text() == "mine"
    assert not [*out.glob("patients/*/outdated_*")]


def test_plain_snakemake_survives_a_bad_patient_and_odd_names(gliomas, finished, tmp_path):
    odd = tmp_path / 'it\'s {a} "scan" é $(touch x)'
    shutil.copytree(gliomas.parent / "glioma-1", odd)
    name = "Müller's $(touch x) 007"
    paths = [f"{odd.name}/{role}.nii.gz" for role in ("t1c", "t2", "flair")]
    rows = [["patient", "t1c", "t2", "flair"], ["bad", "gone", *paths[1:]], [name, *paths]]
    (tmp_path / "s.tsv").write_text("\n".join(map("\t".join, rows)))
    config = f"cohort={tmp_path / 's.tsv'}", "preset=brats", f"outdir={tmp_path / 'o u t'}"
    snakemake("--cores", "1", "--config", *config, status=1)

    out = tmp_path / "o u t"
    assert statuses(out) == {"bad": "failed", name: "ok"}
    assert {(row["dice"], bool(row["volume_ml"])) for row in table(out / "metrics.tsv")} == {
        ("", True)
    }
    labels = (out / "patients" / name / "labels.nii.gz").read_bytes()
    assert labels == results(finished)["patients/glioma-1/labels.nii.gz"]
    assert (out / "report.html").exists()
    assert not [*tmp_path.rglob("x")]


def test_a_run_survives_ctrl_c_kill_9_and_a_full_disk(gliomas, finished, tmp_path):
    out = tmp_path / "out"
    run = ["run", gliomas, "-o", out, "--preset", "brats", "--cores", "1"]

    def full_disk():  # as far as a process can tell: no file grows past 100 kB
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    assert "could not use the disk" in liftseg(*run, status=1, preexec_fn=full_disk).stdout
    with running(*run) as process:
        wait_for(lambda: [*out.glob("patients/*/stages/prepare.json")])
        os.killpg(process.pid, signal.SIGSTOP)
        assert "in use by another run" in liftseg(*run, status=2).stderr
        os.killpg(process.pid, signal.SIGCONT)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait() == 130
    for moment, kill in (("logs/solve.log", os.killpg), ("logs/report.log", os.kill)):
        for log in out.glob(f"patients/*/{moment}"):
            log.unlink()
        with running(*run) as process:
            wait_for(lambda: [*out.glob(f"patients/*/{moment}")])  # noqa: B023
            kill(process.pid, signal.SIGKILL)
            process.wait()
            if kill is os.kill:  # its jobs are still there
                liftseg(*run)
    assert results(out) == results(finished)
    assert not [*out.rglob(".partial-*")]


def test_a_job_keeps_to_one_thread_and_if_killed_fails_its_patient_alone(gliomas, out, tmp_path):
    (tmp_path / "fatal.py").write_text(
        "import os, numpy\n"
        "def lift(scan):\n"
        "    numpy.eye(500) @ numpy.eye(500)\n"
        "    assert os.uname()[0] != 'Linux' or len(os.listdir('/proc/self/task')) == 1\n"
        "    if not scan.window('alive', scan.channels['t2'], -2, -1).any():\n"
        "        os.kill(os.getpid(), 9)\n"
        "    return {}\n"
    )
    doomed = "patients.glioma-2.windows.alive={low: 1e8, high: 1e9}"
    liftseg(
        "run",
        gliomas,
        "-o",
        out,
        "--set",
        "lifting=fatal:lift",
        "--set",
        doomed,
        status=1,
        cwd=tmp_path,
    )
    alive, killed = table(out / "status.tsv")
    assert (alive["status"], alive["message"]) == (
        "ok",
        "no lesion was found: the labels are empty",
    )
    assert (killed["status"], killed["message"][:19]) == ("failed", "lift did not finish")
    assert {line["n_failed"] for line in table(out / "summary.tsv")} == {"1"}


def test_a_run_overwrites_neither_inputs_nor_strangers(gliomas, sheet, out, tmp_path):
    (tmp_path / "metrics.tsv").write_text("mine")
    refusal = liftseg("run", gliomas, "-o", tmp_path, "--preset", "brats", status=2).stderr
    assert "was not written by a run" in refusal
    own = out / "patients/glioma-1/labels.nii.gz"
    sheet.write_text(sheet.read_text().replace("glioma-1/truth.nii.gz", str(own)))
    assert "a file that the run writes" in liftseg("run", sheet, "-o", out, status=2).stderr


def test_a_run_needs_no_home_folder_and_leaves_its_inputs_alone(gliomas, out):
    scans = {path: path.stat().st_ctime_ns for path in gliomas.parent.rglob("*")}
    homeless = {k: v for k, v in os.environ.items() if k != "XDG_CACHE_HOME"}
    homeless["HOME"] = str(gliomas / "no folder")
    liftseg("run", gliomas, "-o", out, "--set", "score_within=brain", env=homeless)
    assert {path: path.stat().st_ctime_ns for path in gliomas.parent.rglob("*")} == scans
    counted = sum(int(table(out / "metrics.tsv")[0][count]) for count in ("tp", "fp", "fn", "tn"))
    assert counted == voxels(out / "patients/glioma-1/brain_mask.nii.gz").sum()


def test_a_later_format_is_refused(out):
    (out / "run.json").write_text('{"format_version": 99}')
    assert "Upgrade" in liftseg("report", out, status=2).stderr


def test_baselines_and_a_sweep(gliomas, out, finished, tmp_path):
    sheet = tmp_path / "one.tsv"
    head, first, _ = gliomas.read_text().splitlines()
    sheet.write_text(f"{head}\n" + first.replace("\tglioma-1/", f"\t{gliomas.parent}/glioma-1/"))
    liftseg("run", sheet, "-o", out, "--set", "baselines=[mmcv, chan_vese, convex_chan_vese]")
    rows = {
        row["method"]: row for row in table(out / "metrics.tsv") if row["region"] == "whole_tumor"
    }
    assert [*rows] == ["liftseg", "mmcv", "chan_vese", "convex_chan_vese"]
    assert all(float(row["dice"]) > 0.7 for row in rows.values())
    assert [bool(row["overlap_share"]) for row in rows.values()] == [False, False, True, True]

    before = results(out)
    assert "flatters" in liftseg("sweep", out, "--lam", "0.1,3").stdout
    swept = {
        row["lam"]: row
        for row in table(out / "sweep/metrics.tsv")
        if row["region"] == "whole_tumor"
    }
    assert swept["0.1"]["tp"] == rows["liftseg"]["tp"] != swept["3"]["tp"]
    assert results(out) == before
    assert "flatters" in (out / "sweep/report.html").read_text()


@pytest.mark.parametrize("shape", [(64, 64), (64, 64, 1)])
def test_a_single_slice_is_segmented(tmp_path, shape):
    y, x = np.indices((64, 64))
    brain, lesion = np.hypot(y - 32, x - 32) < 28, np.hypot(y - 20, x - 36) < 7
    rng, files = np.random.default_rng(0), []
    for name, contrast in {"t1c": -20, "t2": 80, "flair": 70}.items():
        scan = (brain * rng.normal(100, 5, brain.shape) + contrast * lesion).astype(np.float32)
        files.append(
            f"{name}={save(tmp_path / f'{name}.nii', scan.reshape(shape), np.diag([2, 2, 1, 1]))}"
        )
    liftseg("segment", "--preset", "brats", *files, "-o", tmp_path / "labels.nii")
    assert np.mean((voxels(tmp_path / "labels.nii") > 0) != lesion.reshape(shape)) < 0.005
