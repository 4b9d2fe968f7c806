"""What the benchmarks share: the real cohorts, scoring in memory, timing and printing."""

import argparse
import compileall
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from liftseg_med.evaluation.scorer import Scorer
from liftseg_med.installation import PACKAGE
from liftseg_med.io.cohorts.cohort import read_cohort
from liftseg_med.io.images.image import open_image
from liftseg_med.io.patients import Patient
from liftseg_med.masks.label_map import LabelMap
from liftseg_med.masks.legends import stated_legend
from liftseg_med.records.rows import Row
from liftseg_med.settings.layers import load_settings
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.patient.lift import lift
from liftseg_med.stages.patient.prepare import Prepared, prepare
from liftseg_med.stages.patient.solve import solve

LIFTSEG = [sys.executable, "-m", "liftseg_med"]
RESULTS = Path("results")
GLIOMA_TITLES = ("Whole tumor", "Core", "Enhancing")
REGIONS = {
    "brats": ("whole_tumor", "tumor_core", "enhancing"),
    "abscess": ("abscess", "edema"),
    "stroke": ("infarct",),
}


class Cost(NamedTuple):
    wall: float
    cpu: float
    peak_mb: float


def data() -> Path:
    if not os.environ.get("LIFTSEG_DATA"):
        sys.exit("Set LIFTSEG_DATA to the folder of real scans; docs/accuracy.md lists them.")
    return Path(os.environ["LIFTSEG_DATA"]).resolve()


def more() -> Path:
    if not os.environ.get("LIFTSEG_MORE"):
        sys.exit("Set LIFTSEG_MORE to the folder of further scans; docs/accuracy.md lists them.")
    return Path(os.environ["LIFTSEG_MORE"]).resolve()


def cohort(name: str) -> list[Patient]:
    """The folder "brats" or "stroke", read with the preset of its name."""
    return read_cohort(data() / name, load_settings(name).channels).patients


@cache
def results(name: str) -> Path:
    """An output folder that the Makefile makes, or brings up to date if it is there."""
    subprocess.run(["make", "--silent", RESULTS / name], check=True, stdout=sys.stderr)
    return RESULTS / name


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def load(patient: Patient, settings: Settings) -> tuple[Prepared, np.ndarray]:
    return prepare(patient, settings), open_image(patient.files["truth"]).read_labels().data


def segment(ready: Prepared, settings: Settings) -> np.ndarray:
    zeros = ready.record.zeros
    features = lift(ready.channels, ready.brain, ready.grid.spacing, settings, zeros).features
    return solve(features, ready.grid, settings).labels


def score(
    labels: np.ndarray, truth: np.ndarray, spacing: tuple[float, ...], settings: Settings
) -> list[Row]:
    return Scorer(LabelMap(truth, stated_legend(settings)), spacing, settings).rows(labels)


def dice_of(
    labels: np.ndarray, truth: np.ndarray, ready: Prepared, settings: Settings, preset: str
) -> list[float]:
    rows = score(labels, truth, ready.grid.spacing, settings)
    dice = {row.region: row.dice for row in rows if row.dice is not None}
    return [dice.get(region, np.nan) for region in REGIONS[preset]]


def dice_of_patient(patient: Patient, preset: str, assignments: Sequence[str] = ()) -> list[float]:
    settings = load_settings(preset, None, assignments)
    ready, truth = load(patient, settings)
    return dice_of(segment(ready, settings), truth, ready, settings, preset)


def in_parallel(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(function, items))


def print_page(sections: dict[str, Callable[[], None]]) -> None:
    """Print each heading and its tables, or only those that the command line names."""
    headings = {heading.lower().replace(" ", "-"): heading for heading in sections}
    parser = argparse.ArgumentParser()
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(headings)}")
    chosen = parser.parse_args().sections
    if unknown := {*chosen} - {*headings}:
        parser.error(f"no section {min(unknown)}. Choose from: {', '.join(headings)}")
    print(f"Measured on {machine()}.")
    for name, heading in headings.items():
        if name in chosen or not chosen:
            print(f"\n## {heading}", flush=True)
            sections[heading]()


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """As Markdown, ready for docs/."""
    print(f"\n{title}\n" if title else "")
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def print_costs(title: str, unit: str, peer: str, costs: dict[str, tuple[float, float]]) -> None:
    """Each one's seconds and peak MB, and both as ratios to the first, which is the peer."""
    (peer_s, peer_mb), *_ = costs.values()
    rows = [
        [name, f"{seconds:.1f}", f"{seconds / peer_s:.2f}", f"{mb:.0f}", f"{mb / peer_mb:.2f}"]
        for name, (seconds, mb) in costs.items()
    ]
    print_table("", [title, unit, f"Times {peer}", "Peak MB", f"Times {peer}"], rows)


def fastest(*functions: Callable[[], Any], rounds: int = 5) -> list[float]:
    """Each one's least time. They take turns, so that a busy moment hits all alike."""
    times = np.zeros((rounds, len(functions)))
    for index in np.ndindex(times.shape):
        began = time.perf_counter()
        functions[index[1]]()
        times[index] = time.perf_counter() - began
    return times.min(axis=0).tolist()


def cost_of(command: Sequence[Any], one_core: bool = False) -> Cost:
    """Of a whole process with its children; the peak is the largest one's."""
    compileall.compile_dir(PACKAGE, quiet=1)  # as pip does, also under PYTHONDONTWRITEBYTECODE
    # Measured by a small go-between: a child's peak starts from that of the process that forks it.
    probe = (
        "import os, resource, subprocess, sys\n"
        f"if {one_core}: os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])\n"
        "subprocess.run(sys.argv[1:], check=True, "
        "stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)\n"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN)\n"
        "print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)"
    )
    began = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-S", "-c", probe, *map(str, command)])
    return Cost(time.perf_counter() - began, *map(float, printed.split()))


def segment_command(patient: Patient, output: Path, preset: str = "brats") -> list[Any]:
    scans = [f"{role}={source}" for role, source in patient.files.items() if role != "truth"]
    return [*LIFTSEG, "segment", "--preset", preset, *scans, "-o", output]


def machine() -> str:
    return f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
