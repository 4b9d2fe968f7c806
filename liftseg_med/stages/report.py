"""Pages from stored results alone: neither the scans nor the folder's first place is needed."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from liftseg_med.evaluation.summary import grouped, mean_interval, summarize, values_of
from liftseg_med.folder import PatientFolder, Record
from liftseg_med.io.files import atomic, read_json, write_text
from liftseg_med.io.tables import METRICS, VOLUMES
from liftseg_med.report import cohort, methods, patient
from liftseg_med.report.pages import render
from liftseg_med.report.slice_images import data_uri
from liftseg_med.settings.label_schemes import BACKGROUND
from liftseg_med.settings.recipes import RECIPES
from liftseg_med.settings.schema import Settings
from liftseg_med.stages import stored
from liftseg_med.stages.status import Outcome
from liftseg_med.stages.task import Task
from liftseg_med.volume import bounding_box, uncrop

MARGIN_MM = 8  # around the brain, to show what the mask leaves out
MOST_THUMBNAILS = 2000


def run(task: Task, folder: PatientFolder, threads: int) -> Record:
    settings, grid = task.settings, stored.read_grid(folder)
    brain, truth, features = (
        stored.read_brain(folder),
        stored.read_truth(folder),
        stored.Features.load(folder),
    )
    # The truth's values are numbered from 1 by what they stand for, and so fit a byte.
    meanings = [*dict.fromkeys([BACKGROUND, *settings.truth_classes().values()])]
    shown = brain if truth is None else brain | (truth > 0)
    box = bounding_box(shown, margin=np.divide(MARGIN_MM, grid.spacing))
    if truth is not None:
        numbers = np.zeros(1 << 16, np.uint8)
        for value, name in settings.truth_classes().items():
            numbers[value] = meanings.index(name)
        truth = numbers[truth[box]]

    maps = uncrop((255 * features.maps).astype(np.uint8), features.box, grid.shape)
    volumes = patient.Volumes(
        channels={name: stored.read_channel(folder, name, box) for name in settings.channels},
        brain=brain[box],
        features={name: feature[box] for name, feature in zip(features.names, maps, strict=True)},
        labels={method: stored.read_labels(folder, method)[box] for method in task.methods},
        truth=truth,
        spacing=grid.spacing,
    )
    facts = patient.Facts(
        provenance=read_json(folder / "provenance.json"),
        rows=folder.read("score")["rows"],
        regions=_regions(settings, meanings),
        grids={name: seen["grid"] for name, seen in folder.read("prepare")["channels"].items()},
        windows=_windows(folder, settings),
        history=folder.read("solve")["history"],
    )
    page, thumbnail = patient.page(volumes, facts)
    with atomic(folder / "thumbnail.jpg") as partial:
        partial.write_bytes(thumbnail)
    write_text(folder / "report.html", page)
    return {}


def write_failure_page(task: Task, folder: PatientFolder, failure: Outcome) -> None:
    unfinished = task.unfinished(folder)
    page = render(
        "failure.html",
        patient=failure.id,
        cause=failure.cause,
        files={role: str(source) for role, source in task.patient.files.items()},
        finished=[stage for stage in task.keys if stage not in unfinished],
        stage=unfinished[0],
    )
    write_text(folder / "report.html", page)


def cohort_page(outdir: Path, patients: Sequence[Outcome], settings: Settings, source: Path) -> str:
    rows, keys = [row for one in patients for row in one.rows], ("method", "region")
    summary = [
        {**line, **{f"{m}_interval": mean_interval(values_of(members, m)) for m in METRICS}}
        for line, members in zip(
            summarize(rows, keys, (*METRICS, *VOLUMES)), grouped(rows, keys).values(), strict=True
        )
    ]
    order = [*settings.groups(), "mean"]
    summary.sort(key=lambda line: order.index(line["region"]))

    entries, paragraph = [], ""
    pictured = {
        one.id for one in sorted(patients, key=lambda one: not one.message)[:MOST_THUMBNAILS]
    }
    for one in patients:
        folder, thumbnail = PatientFolder.of(outdir, one.id), None
        if not one.failed and one.id in pictured and (folder / "thumbnail.jpg").exists():
            thumbnail = data_uri((folder / "thumbnail.jpg").read_bytes())
        if not (one.failed or paragraph or one.id in settings.patients):
            scored = any("dice" in row for row in rows)
            paragraph = methods.paragraph(read_json(folder / "provenance.json"), scored)
        state = "failed" if one.failed else "doubtful" if one.warnings else "ok"
        entries.append(cohort.Entry(one.id, state, one.message, thumbnail, one.rows))
    lesions = {
        name: members for name, members in settings.groups().items() if BACKGROUND not in members
    }
    lead = max(lesions, key=lambda name: len(lesions[name]))
    return cohort.page(source.name, entries, summary, paragraph, lead)


def _regions(settings: Settings, meanings: list[str]) -> list[Record]:
    """Each region's values in our labels, and in the truth if that tells them apart."""
    groups = {name: {*members} for name, members in settings.groups().items()}
    parts = [groups.get(name, {name}) for name in meanings]
    regions = []
    for name, members in groups.items():
        touched = [value for value, part in enumerate(parts) if part & members]
        if BACKGROUND not in members:
            ours = [k for k, one in enumerate(settings.classes, start=1) if one in members]
            told_apart = all(parts[value] <= members for value in touched)
            regions.append({"name": name, "ours": ours, "truth": touched if told_apart else None})
    return regions


def _windows(folder: PatientFolder, settings: Settings) -> dict[str, Record]:
    recipe = RECIPES.get(settings.lifting)
    return {
        name: window
        | {"over": recipe and recipe.windows[name], "unit": "robust z" if recipe else "value"}
        for name, window in folder.read("lift")["windows"].items()
    }
