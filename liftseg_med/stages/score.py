"""Score each method's labels against the truth, and gather the provenance."""

import platform
from importlib import metadata
from pathlib import Path

import numpy as np

from liftseg_med import __version__
from liftseg_med.errors import ScanError, UsageError
from liftseg_med.evaluation.scoring import mean_row, score_regions
from liftseg_med.folder import FORMAT_VERSION, OURS, PatientFolder, Record
from liftseg_med.io.channels import channels_sharing_grid, open_headers
from liftseg_med.io.files import write_json, write_text
from liftseg_med.io.identity import sha256
from liftseg_med.io.images import Image, open_image, write_image
from liftseg_med.io.patients import Source
from liftseg_med.io.tables import METRICS_COLUMNS, tsv
from liftseg_med.settings.label_schemes import schemes_that_fit
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.prepare import place_mask, stored_placements
from liftseg_med.stages.stored import read_brain, read_grid, read_labels
from liftseg_med.stages.task import Task
from liftseg_med.volume import Grid

LIBRARIES = ("numpy", "scipy", "numba", "nibabel", "simpleitk", "scikit-image", "snakemake")


def score(
    labels: np.ndarray,
    truth: np.ndarray | None,
    grid: Grid,
    settings: Settings,
    brain: np.ndarray | None = None,
) -> list[Record]:
    """A row for each class and region, and their mean where the preset asks for one."""
    within = brain if settings.score_within == "brain" else None
    meanings = settings.classes, settings.regions, settings.truth_classes()
    rows = score_regions(labels, truth, grid.spacing, *meanings, within)
    if mean := mean_row([rows[name] for name in settings.mean_of]):
        rows["mean"] = mean
    return [{"region": region, **metrics} for region, metrics in rows.items()]


def check_truth(truth: np.ndarray, image: Image, settings: Settings) -> None:
    values = set(np.unique(truth[truth > 0]).tolist())
    if stray := sorted(values - {*settings.truth_classes()}):
        scheme = settings.truth_labels or settings.default_truth_labels or settings.truth_classes()
        fitting = schemes_that_fit(values, {*settings.groups()})
        choices = f"to the right one of {', '.join(fitting)}, or " if fitting else ""
        raise ScanError(
            f"truth: {image.source} holds the value {', '.join(map(str, stray[:8]))}, which the "
            f"label scheme {scheme} lacks. Set truth_labels {choices}to a mapping such as "
            f"{{{stray[0]}: {settings.classes[0]}}}."
        )


def score_files(labels: Source, truth: Source, mask: Source | None, settings: Settings) -> str:
    """The metrics table of one label volume."""
    if settings.score_within == "brain" and not mask:
        raise UsageError("score_within: brain needs the brain mask. Give it with --mask.")
    ours, theirs = open_image(labels), open_image(truth)
    others = {"truth": theirs} | ({"mask": open_image(mask)} if mask else {})
    for role, image in others.items():
        channels_sharing_grid(role, image, {str(labels): ours.grid})
    volume, reference = ours.read_labels().data, theirs.read_labels().data
    if volume.max() > len(settings.classes):
        raise ScanError(
            f"{labels} holds the label {volume.max()}, but the preset has only "
            f"{len(settings.classes)} classes. Give the labels first and the truth second."
        )
    check_truth(reference, theirs, settings)
    brain = others["mask"].read_labels().data > 0 if mask else None
    head = {"patient": _patient_of(labels.path), "method": OURS}
    rows = score(volume, reference, ours.grid, settings, brain)
    return tsv(METRICS_COLUMNS, [head | row for row in rows])


def _patient_of(labels: Path) -> str:
    """The id where the labels lie in an output folder, else the file's name."""
    return PatientFolder(labels.parent).read("task").get("patient") or labels.name.split(".nii")[0]


def run(task: Task, folder: PatientFolder, threads: int) -> Record:
    settings, grid = task.settings, read_grid(folder)
    record: Record = {"files": [], "warnings": [], "sha256": {}, "rows": []}
    truth = _aligned_truth(task, folder, grid, record) if "truth" in task.patient.files else None
    brain = read_brain(folder) if settings.score_within == "brain" else None
    for method in task.methods:
        rows = score(read_labels(folder, method), truth, grid, settings, brain)
        overlap = folder.read(method).get("overlap_share")
        head = {"patient": task.patient.id, "method": method, "overlap_share": overlap}
        record["rows"] += [head | row for row in rows]
    write_text(folder / "metrics.tsv", tsv(METRICS_COLUMNS, record["rows"]))
    write_json(folder / "provenance.json", _provenance(task, folder, record))
    return record


def _aligned_truth(task: Task, folder: PatientFolder, grid: Grid, record: Record) -> np.ndarray:
    images, problems = open_headers(task.patient, ["truth"])
    if problems:
        raise ScanError(" ".join(problems))
    image, stated = images["truth"], task.settings.truth_channel
    placements = stored_placements(folder)
    truth = place_mask("truth", image, placements, grid, stated)
    check_truth(truth, image, task.settings)
    write_image(folder / "aligned/truth.nii.gz", truth, grid)
    record["files"].append("aligned/truth.nii.gz")
    record["sha256"]["truth"] = sha256(image.source)
    record["warnings"] += [f"truth: {doubt}" for doubt in image.doubts]

    sharing = [name for name, placed in placements.items() if placed.grid.matches(image.grid)]
    moved = [name for name in sharing if not np.array_equal(placements[name].transform, np.eye(4))]
    if moved and not stated and sharing[0] == task.settings.channels[0]:
        record["warnings"].append(
            f"truth is taken as drawn on {sharing[0]}. If it was drawn on {' or '.join(moved)}, "
            "which had moved, set truth_channel"
        )
    return truth


def _provenance(task: Task, folder: PatientFolder, scored: Record) -> Record:
    stages = {name: folder.read(name) for name in task.keys if name not in ("score", "report")}
    prepared, solved = stages["prepare"], stages["solve"]
    hashes = prepared["sha256"] | scored["sha256"]
    return {
        "patient": task.patient.id,
        "format_version": FORMAT_VERSION,
        "versions": {
            "liftseg-med": __version__,
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in LIBRARIES},
        },
        "settings": task.settings.model_dump(mode="json"),
        "inputs": {r: {"file": str(s), "sha256": hashes[r]} for r, s in task.patient.files.items()},
        "transforms": {
            name: {key: channel[key] for key in ("transform_ras", "moved_mm", "score")}
            for name, channel in prepared["channels"].items()
        },
        "brain": prepared["brain"],
        "windows": {
            name: {key: value for key, value in window.items() if key != "histogram"}
            for name, window in stages["lift"]["windows"].items()
        },
        **{key: solved[key] for key in ("iterations", "energy", "converged", "a", "b")},
        "baselines": {
            method: {k: v for k, v in stages[method].items() if k.startswith(("lam", "overlap"))}
            for method in task.settings.baselines
        },
        "warnings": [w for record in (*stages.values(), scored) for w in record["warnings"]],
        "timings_s": {name: record["seconds"] for name, record in stages.items()},
    }
