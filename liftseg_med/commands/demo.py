"""`liftseg-med demo`: phantom cohorts, run like any other."""

from pathlib import Path

from liftseg_med import phantom
from liftseg_med.commands.run_cohort import INTERRUPTED, Execution, run_cohort
from liftseg_med.errors import UsageError
from liftseg_med.output.locks import folder_lock
from liftseg_med.output.manifest import MANIFEST
from liftseg_med.settings.layers import load_settings

SEEDS = range(1, 3)


def run_demo(out: Path, execution: Execution) -> int:
    """Run gliomas into OUT and abscesses into OUT/abscess, and return the exit status."""
    scans = out / "phantoms"
    if (out / MANIFEST).exists() and not scans.is_dir():
        raise UsageError(f"{out} holds another run. Choose a new folder for the demo.")
    with folder_lock(out):
        print(f"Making phantoms in {scans}. All figures below are phantom figures.", flush=True)
        gliomas = phantom.write_cohort(scans, "glioma", SEEDS)
        abscesses = phantom.write_cohort(scans, "abscess", SEEDS)

    worst_status = 0
    for sheet, preset, outdir in ((gliomas, "brats", out), (abscesses, "abscess", out / "abscess")):
        print(f"\n$ liftseg-med run {sheet} -o {outdir} --preset {preset}", flush=True)
        status = run_cohort(sheet, outdir, load_settings(preset), execution)
        if status == INTERRUPTED:
            return status
        worst_status = max(worst_status, status)
    return worst_status
