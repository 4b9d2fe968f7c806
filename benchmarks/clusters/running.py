"""What the workflow costs for each patient, beside `segment` of the same patients."""

import sys
from pathlib import Path

from benchmarks.common import (
    LIFTSEG,
    Cost,
    cohort,
    cost_of,
    print_costs,
    print_table,
    scratch_folder,
    segment_command,
)
from liftseg_med import snakefile
from liftseg_med.io.patients import Patient


def write_sheet(path: Path, patients: list[Patient]) -> Path:
    roles = ("t1c", "t2", "flair", "truth")
    lines = [["patient", *roles], *([p.id, *(p.files[role] for role in roles)] for p in patients)]
    path.write_text("".join("\t".join(map(str, line)) + "\n" for line in lines))
    return path


def beside_segment() -> None:
    """All is pinned to one core, since cores that work side by side slow each other."""
    patients = cohort("brats")
    with scratch_folder() as folder:
        sheet, out = write_sheet(folder / "sheet.tsv", patients), folder / "run"
        run = [*LIFTSEG, "run", sheet, "-o", out, "--preset", "brats", "--cores", 1]
        plain = [sys.executable, "-m", "snakemake", "--snakefile", snakefile(), "--cores", 1]
        plain += ["--directory", folder, "--config", f"cohort={sheet}", "preset=brats"]
        segments = [segment_command(patient, folder / "labels.nii.gz") for patient in patients]
        cost_of(segments[0])  # it may have to compile the kernel
        costs: dict[str, list[Cost]] = {
            "`liftseg-med segment`": [cost_of(command, one_core=True) for command in segments],
            "`liftseg-med run`": [cost_of(run, one_core=True)],
            "Plain `snakemake`": [cost_of(plain, one_core=True)],
        }
        disk = sum(path.stat().st_size for path in out.rglob("*")) / len(patients)

    each = {
        name: (sum(cost.cpu for cost in own) / len(patients), max(cost.peak_mb for cost in own))
        for name, own in costs.items()
    }
    print_costs(f"{len(patients)} BraTS patients", "CPU seconds a patient", "`segment`", each)
    print_table("", ["Disk", "MB a patient"], [["The output folder", f"{disk / 1e6:.0f}"]])
