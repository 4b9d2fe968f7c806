"""What a cohort costs: planning it, running it, and the controller's memory."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.common import (
    LIFTSEG,
    Cost,
    cohort,
    cost_of,
    data,
    in_parallel,
    machine,
    print_table,
    segment_command,
)
from liftseg_med import phantom, snakefile
from liftseg_med.io.files import read_json

PHANTOMS, SMALL_MM = 40, 3
PLANNED_PATIENTS = 10_000

# As many jobs as ours: five in a row for each patient, and two for the cohort.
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

# The largest job of a fit. Through `fit`, the repeated patients would be taken for one person.
TREES_OF_MANY = """
import sys, functools
from liftseg_med.process import limit_threads
limit_threads()
from liftseg_med.learner.training import WeightedExample, fit_cascade
from liftseg_med.stages.fit.example_file import read_example
fit_cascade([[WeightedExample(functools.partial(read_example, path, 0))] for path in sys.argv[1:]])
"""


def planning(folder: Path) -> None:
    """Dry runs of a cohort in which each patient has links to one phantom's scans."""
    phantom.write_cohort(folder, "stroke", range(1), SMALL_MM)
    lines = ["patient,dwi,adc"]
    for i in range(PLANNED_PATIENTS):
        lines.append(f"p{i},{i}-dwi.nii.gz,{i}-adc.nii.gz")
        for name in ("dwi", "adc"):
            (folder / f"{i}-{name}.nii.gz").symlink_to(f"stroke-0/{name}.nii.gz")
    (folder / "sheet.csv").write_text("\n".join(lines))
    (folder / "bare.smk").write_text(BARE_SNAKEFILE)

    dry_run = [sys.executable, "-m", "snakemake", "--dry-run", "--directory", folder]
    dry_run += ["--scheduler", "greedy"]  # as our profile has it; the default is slower
    ours = ["run", folder / "sheet.csv", "-o", folder / "out", "--preset", "stroke"]
    commands = {
        "a bare Snakefile with as many jobs": [
            *(*dry_run, "--snakefile", folder / "bare.smk"),
            *("--config", f"patients={PLANNED_PATIENTS}"),
        ],
        "`liftseg-med run`": [*LIFTSEG, *ours, "--", "--dry-run"],
        "plain `snakemake`, which also sizes and groups the jobs": [
            *(*dry_run, "--snakefile", snakefile()),
            *("--config", "cohort=sheet.csv", "preset=stroke"),
        ],
    }
    costs = [cost_of(command) for command in commands.values()]
    rows = [
        [name, f"{cost.wall:.0f}", f"{cost.wall / costs[0].wall:.2f}", f"{cost.peak_mb:.0f}"]
        for name, cost in zip(commands, costs, strict=True)
    ]
    title = f"A dry run of {PLANNED_PATIENTS:,} patients ({machine()})"
    print_table(title, ["", "s", "times bare", "peak MB"], rows)


def controller_mb(command: list) -> float:
    """The peak of Snakemake's own process, without its jobs, while the command runs."""
    peak = 0.0
    with subprocess.Popen([*map(str, command)], stdout=subprocess.DEVNULL) as process:
        while process.returncode is None:
            try:
                process.wait(0.3)
            except subprocess.TimeoutExpired:
                for child in (
                    Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
                ):
                    lines = Path(f"/proc/{child}/status").read_text().splitlines()
                    peak = max([peak, *(int(x.split()[1]) / 1024 for x in lines if "VmHWM" in x)])
    if process.returncode:
        sys.exit(f"{command} failed")
    return peak


def many_phantoms(folder: Path) -> None:
    sheet = phantom.write_cohort(folder, "stroke", range(PHANTOMS), SMALL_MM)
    run = [*LIFTSEG, "run", sheet, "-o", folder / "many", "--preset", "stroke"]
    first, again = cost_of(run), cost_of(run)
    done = (folder / "many/status.tsv").read_text().count("\tok\t")
    row = [PHANTOMS, done, f"{first.cpu:.0f}", f"{again.cpu:.1f}"]
    print_table("Small phantoms, run for real", ["patients", "ok", "CPU s", "to rerun"], [row])


def real_cohort(folder: Path) -> None:
    patients, out = cohort("brats"), folder / "brats"
    whole = cost_of([*LIFTSEG, "run", data() / "brats", "-o", out, "--preset", "brats"])
    commands = [segment_command(p, folder / f"{p.id}.nii.gz") for p in patients]
    alone = sum(cost_of(command).cpu for command in commands)
    # Cores that share a cache or a physical core slow each other, as they do in `run`.
    beside = in_parallel(cost_of, commands)
    side_by_side = sum(cost.cpu for cost in beside)
    size = sum(path.stat().st_size for path in out.rglob("*")) / 1e6
    page = max(path.stat().st_size for path in out.glob("patients/*/report.html")) / 1e6
    n = len(patients)
    rows = [
        [f"wall time of {n} patients on {os.cpu_count()} cores (s)", f"{whole.wall:.0f}"],
        ["CPU time a patient, `run` (s)", f"{whole.cpu / n:.1f}"],
        ["CPU time a patient, `segment` (s)", f"{alone / n:.1f}"],
        ["their ratio", f"{whole.cpu / alone:.2f}"],
        ["the same with `segment` on all cores too", f"{whole.cpu / side_by_side:.2f}"],
        ["the largest job (MB)", f"{whole.peak_mb:.0f}"],
        ["disk a patient (MB)", f"{size / n:.0f}"],
        ["the largest page (MB)", f"{page:.1f}"],
    ]
    for stage in ("prepare", "lift", "solve", "score", "report"):
        seconds = [
            read_json(path)["seconds"] for path in out.glob(f"patients/*/stages/{stage}.json")
        ]
        rows.append([f"{stage}, a patient (s)", f"{sum(seconds) / n:.1f}"])
    print_table("BraTS", ["", ""], rows)
    fitting(folder, whole, beside)


def fitting(folder: Path, run: Cost, segments: list[Cost]) -> None:
    """Beside `run` on the BraTS patients, and `segment` on each while all cores work."""
    patients, out = cohort("brats"), folder / "fit"
    commands = [segment_command(p, folder / f"{p.id}.nii.gz", "brats-fitted") for p in patients]
    fitted = in_parallel(cost_of, commands)
    ratios = [ours.cpu / recipe.cpu for ours, recipe in zip(fitted, segments, strict=True)]
    fit = cost_of([*LIFTSEG, "fit", data() / "brats", "-o", out, "--preset", "brats"])
    examples = sorted(out.glob("patients/*/stages/examples.npz"))
    many = cost_of([sys.executable, "-c", TREES_OF_MANY, *examples * (200 // len(examples))])
    size = sum(path.stat().st_size for path in out.rglob("*")) / 1e6
    rows = [
        ["`segment`, `brats-fitted` over `brats`: median", f"{median(ratios):.2f}"],
        ["at most", f"{max(ratios):.2f}"],
        ["its highest peak (MB)", f"{max(cost.peak_mb for cost in fitted):.0f}"],
        ["`fit`, wall time (s)", f"{fit.wall:.0f}"],
        ["its CPU time over that of `run`", f"{fit.cpu / run.cpu:.2f}"],
        ["its largest job (MB)", f"{fit.peak_mb:.0f}"],
        ["its disk a patient (MB)", f"{size / len(patients):.0f}"],
        ["the trees of 200 patients, who are these again and again (s)", f"{many.cpu:.0f}"],
        ["their peak (MB)", f"{many.peak_mb:.0f}"],
    ]
    print_table("Fitting", ["", ""], rows)


def controller(folder: Path) -> None:
    rows = []
    for pixel_mm in (3, 0.8):
        sheet = phantom.write_cohort(folder / f"{pixel_mm}", "stroke", range(2), pixel_mm)
        run = [*LIFTSEG, "run", sheet, "-o", sheet.parent / "out", "--preset", "stroke"]
        rows.append([f"{pixel_mm}", f"{controller_mb(run):.0f}"])
    print_table("The controller's memory", ["pixel (mm)", "peak MB"], rows)


if __name__ == "__main__":
    for measure in (real_cohort, controller, planning, many_phantoms):
        with tempfile.TemporaryDirectory() as scratch:
            measure(Path(scratch))
