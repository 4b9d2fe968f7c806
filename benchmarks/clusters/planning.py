"""What it costs to plan a large cohort, beside a Snakefile that does nothing else."""

import sys
from pathlib import Path

from benchmarks.common import LIFTSEG, cost_of, print_costs, scratch_folder
from liftseg_med import phantom, snakefile

PATIENTS = 2000
PIXEL_MM = 3

# As many jobs as the workflow: five in a row for each patient, and two for the cohort.
BARE_SNAKEFILE = """
rule all:
    input: "report"
rule report:
    input: "tables"
    output: "report"
    shell: "touch {output}"
rule tables:
    input: expand("patients/{patient}/5", patient=range(config["patients"]))
    output: "tables"
    shell: "touch {output}"
for step in range(1, 6):
    rule:
        name: f"step{step}"
        input: [f"patients/{{patient}}/{step - 1}"] if step > 1 else []
        output: f"patients/{{patient}}/{step}"
        shell: "touch {output}"
"""


def write_sheet(folder: Path) -> Path:
    """A cohort in which each patient has links to one phantom's scans."""
    phantom.write_cohort(folder, "stroke", range(1), PIXEL_MM)
    lines = ["patient,dwi,adc"]
    for i in range(PATIENTS):
        lines.append(f"p{i},{i}-dwi.nii.gz,{i}-adc.nii.gz")
        for name in ("dwi", "adc"):
            (folder / f"{i}-{name}.nii.gz").symlink_to(f"stroke-0/{name}.nii.gz")
    sheet = folder / "sheet.csv"
    sheet.write_text("\n".join(lines))
    return sheet


def dry_runs() -> None:
    with scratch_folder() as folder:
        sheet, bare = write_sheet(folder), folder / "bare.smk"
        bare.write_text(BARE_SNAKEFILE)
        snakemake = [sys.executable, "-m", "snakemake", "--dry-run", "--directory", folder]
        snakemake += ["--scheduler", "greedy"]  # as the workflow's profile; the default is slower
        commands = {
            "A bare Snakefile with as many jobs": [
                *(*snakemake, "--snakefile", bare),
                *("--config", f"patients={PATIENTS}"),
            ],
            "`liftseg-med run`": [
                *(*LIFTSEG, "run", sheet, "-o", folder / "out"),
                *("--preset", "stroke", "--", "--dry-run"),
            ],
            "Plain `snakemake`, which also sizes and groups the jobs": [
                *(*snakemake, "--snakefile", snakefile()),
                *("--config", f"cohort={sheet}", "preset=stroke"),
            ],
        }
        costs = {name: cost_of(command) for name, command in commands.items()}
    figures = {name: (cost.cpu, cost.peak_mb) for name, cost in costs.items()}
    print_costs(f"A dry run of {PATIENTS:,} patients", "CPU seconds", "bare", figures)
