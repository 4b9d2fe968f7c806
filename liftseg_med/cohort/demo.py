"""`liftseg-med demo`: phantom cohorts, run like any other."""

from pathlib import Path

from liftseg_med import phantom
from liftseg_med.cohort import launch
from liftseg_med.cohort.locks import folder_lock
from liftseg_med.errors import UsageError
from liftseg_med.folder import RUN
from liftseg_med.settings.layers import load_settings

SEEDS = range(1, 3)


def run_demo(out: Path, cores: int | None, verbose: bool) -> int:
    """Gliomas go to OUT and abscesses to OUT/abscess, with all scans in OUT/phantoms."""
    scans = out / "phantoms"
    if (out / RUN).exists() and not scans.is_dir():
        raise UsageError(f"{out} holds another run. Choose a new folder for the demo.")
    with folder_lock(out):
        print(f"Making phantoms in {scans}. All figures below are phantom figures.", flush=True)
        gliomas = phantom.write_cohort(scans, "glioma", SEEDS)
        abscesses = phantom.write_cohort(scans, "abscess", SEEDS)
    statuses = []
    for sheet, preset, outdir in ((gliomas, "brats", out), (abscesses, "abscess", out / "abscess")):
        print(f"\n$ liftseg-med run {sheet} -o {outdir} --preset {preset}", flush=True)
        statuses.append(launch.run(sheet, outdir, load_settings(preset), cores, [], verbose))
        if statuses[-1] == launch.INTERRUPTED:
            break
    return max(statuses)
