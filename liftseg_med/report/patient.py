"""A patient's page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from liftseg_med.colors import color_of
from liftseg_med.report import charts, methods, slice_images, viewer
from liftseg_med.report.pages import render, words
from liftseg_med.report.slice_images import data_uri

STRIP = 6  # slices
THUMBNAIL = 112  # pixels
BINS = 80


@dataclass(frozen=True)
class Volumes:
    """All on one grid."""

    channels: Mapping[str, np.ndarray]
    brain: np.ndarray
    features: Mapping[str, np.ndarray]  # 8-bit
    labels: Mapping[str, np.ndarray]  # by method, ours first
    truth: np.ndarray | None  # 0 is background
    spacing: tuple[float, ...]


@dataclass(frozen=True)
class Facts:
    provenance: Mapping[str, Any]
    rows: Sequence[Mapping[str, Any]]
    regions: Sequence[Mapping[str, Any]]  # each with its name, and its values in ours and truth
    grids: Mapping[str, str]
    windows: Mapping[str, Mapping[str, Any]]  # each with its histogram, and what it is laid over
    history: Mapping[str, Sequence[float]]


def page(volumes: Volumes, facts: Facts) -> tuple[str, bytes]:
    """The page, and a thumbnail for the cohort's."""
    ours, truth, brain = next(iter(volumes.labels.values())), volumes.truth, volumes.brain
    grays = {name: slice_images.to_gray(data, brain) for name, data in volumes.channels.items()}
    (reference, first), *others = grays.items()
    last, pixel = [*grays.values()][-1], volumes.spacing[1:]
    shown = ours if ours.any() or truth is None else truth
    index, middle = slice_images.richest_slice(shown, brain), slice_images.slices_through(brain, 2)

    error_maps = []
    if truth is not None and (ours.any() or truth.any()):
        for z in slice_images.slices_through((ours > 0) | (truth > 0), STRIP):
            error_maps.append(
                data_uri(slice_images.errors(last[z], ours[z] > 0, truth[z] > 0, pixel))
            )
    masks = {**volumes.labels, **({} if truth is None else {"truth": truth})}
    classes, history = facts.provenance["settings"]["classes"], facts.history
    html = render(
        "patient.html",
        provenance=facts.provenance,
        facts=facts,
        has_truth=truth is not None,
        methods=[*volumes.labels],
        viewer=viewer.pack(grays, masks, volumes.spacing, _focus(shown, brain, index))
        | {"regions": facts.regions, "colors": [color_of(k) for k in range(len(classes))]},
        error_maps=error_maps,
        checkerboards=[
            (
                f"{reference} and {name}",
                data_uri(slice_images.checkerboard(first[z], gray[z], pixel)),
            )
            for name, gray in others
            for z in middle[: 2 if len(others) < 4 else 1]
        ],
        brain_outlines=[
            data_uri(slice_images.outlined(first[z], brain[z], pixel))
            for z in slice_images.slices_through(brain, STRIP)
        ],
        feature_maps=[
            (words(name), data_uri(slice_images.plain(feature[index], pixel)))
            for name, feature in volumes.features.items()
        ],
        feature_labels=data_uri(slice_images.overlay(first[index], ours[index], pixel)),
        histograms=_histograms(volumes, ours, facts.windows),
        energy=charts.curves(
            {"": (history["iteration"], history["energy"])}, "iteration", "energy"
        ),
        tv=charts.curves(
            {"": (history["iteration"], history["tv"])}, "iteration", "total variation"
        ),
        paragraph=methods.paragraph(facts.provenance, truth is not None),
    )
    outline = None if truth is None else truth[index] > 0
    return html, slice_images.jpeg(
        slice_images.overlay(last[index], ours[index], pixel, outline, THUMBNAIL), 70
    )


def _focus(labels: np.ndarray, brain: np.ndarray, index: int) -> list[int]:
    """The voxel of the lesion, in this slice, that lies nearest to its middle."""
    voxels = np.argwhere(labels[index] if labels[index].any() else brain[index])
    return [index, *voxels[np.abs(voxels - voxels.mean(axis=0)).sum(axis=1).argmin()].tolist()]


def _histograms(
    volumes: Volumes, ours: np.ndarray, windows: Mapping[str, Mapping[str, Any]]
) -> dict[str, list[tuple[str, str]]]:
    """Captions and charts: of the channels, and of the windows that lie over no plain channel."""
    channels, in_lesion = [], ours[volumes.brain] > 0
    for name, data in volumes.channels.items():
        values, window = data[volumes.brain], windows.get(name)
        ends = np.percentile(np.append(values[np.isfinite(values)][::7], 0), [0.05, 99.98]).tolist()
        ends += [window["low"], window["high"]] if window else []
        span = min(ends), max(ends)
        parts = {"brain": values, "labelled": values[in_lesion]}
        counts = {part: np.histogram(v, BINS, span)[0].tolist() for part, v in parts.items()}
        channels.append((name, charts.histogram(counts, span, f"{name} intensity", window)))
    others = []
    for name, window in windows.items():
        if name not in volumes.channels:
            seen = window["histogram"]
            span, counts = (seen["from"], seen["to"]), {"sampled voxels": seen["counts"]}
            caption = f"{name}: {window['over']}" if window["over"] else name
            others.append((caption, charts.histogram(counts, span, window["unit"], window)))
    return {"channels": channels, "windows": others}  # type: ignore[dict-item]
