"""On a real Slurm: `make test-slurm`."""

import subprocess

import pytest
from helpers import call, liftseg, results, running, snakemake, statuses, wait_for

pytestmark = pytest.mark.slurm
QUICKLY = ["--slurm-init-seconds-before-status-checks", "2", "--seconds-between-status-checks", "2"]
QUICKLY += ["--latency-wait", "3"]


def jobs(states="all"):
    """Memory in MB, by job id."""
    lines = subprocess.check_output(
        ["squeue", "-h", "-t", states, "-O", "JobID,MinMemory"], text=True
    )
    return {
        int(job): float(mb[:-1]) * (1024 if mb[-1] == "G" else 1)
        for job, mb in map(str.split, lines.splitlines())
    }


def test_a_cancelled_job_is_retried_with_more_memory_and_labels_equal_local_ones(
    gliomas, finished, tmp_path
):
    earlier = jobs()
    run = (
        "run",
        gliomas,
        "-o",
        tmp_path / "out",
        "--preset",
        "brats",
        "--slurm",
        "--partition",
        "local",
    )
    with running(*run, "--", *QUICKLY) as process:
        victim = min(wait_for(lambda: jobs("running") or process.poll()))
        call(["scancel", victim])
        printed = process.communicate(timeout=600)[0]
        assert process.returncode == 0, printed
    assert results(tmp_path / "out") == results(finished)
    first, second, retry = (mb for job, mb in sorted(jobs().items()) if job not in earlier)
    assert retry == pytest.approx(2 * first, rel=0.01)
    assert second == first


def test_a_bad_patient_stops_no_one_with_the_profile(sheet, finished, tmp_path):
    (sheet.parent / "glioma-1/t2.nii.gz").write_text("no image")
    config = f"cohort={sheet}", "preset=brats", f"outdir={tmp_path / 'out'}"
    profile = "--profile", "workflow/profiles/slurm", "--retries", "0"
    snakemake(*profile, *QUICKLY, "--config", *config, status=1)
    assert statuses(tmp_path / "out") == {"glioma-1": "failed", "glioma-2": "ok"}
    assert "is not a NIfTI" in (tmp_path / "out/status.tsv").read_text()
    labels = "patients/glioma-2/labels.nii.gz"
    assert results(tmp_path / "out")[labels] == results(finished)[labels]


def test_an_id_that_a_shell_would_read_is_refused(sheet, tmp_path):
    sheet.write_text(sheet.read_text().replace("glioma-1\t", "$(true)\t"))
    run = "run", sheet, "-o", tmp_path / "out", "--preset", "brats", "--slurm"
    assert "cannot pass to a cluster" in liftseg(*run, status=2).stderr
