"""A patient's page."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from liftseg_med.colors import colors_by_name
from liftseg_med.pipeline import OUR_METHOD
from liftseg_med.records.provenance import Provenance
from liftseg_med.records.stage_records import LiftRecord, PrepareRecord, ScoreRecord, SolveRecord
from liftseg_med.report import slice_images, small_charts, viewer
from liftseg_med.report.methods_paragraph import describe_methods
from liftseg_med.report.rendering import render, words
from liftseg_med.report.slice_images import data_uri
from liftseg_med.settings.label_schemes import BACKGROUND
from liftseg_med.settings.recipes import RECIPES
from liftseg_med.settings.regions import Region, regions_of
from liftseg_med.settings.schema import Settings

SLICES_IN_A_STRIP = 6
THUMBNAIL_PIXELS = 112
HISTOGRAM_BINS = 80


@dataclass(frozen=True)
class PatientVolumes:
    """What the page shows of a patient's head. All arrays have one shape."""

    channels: Mapping[str, np.ndarray]  # the reference first
    brain: np.ndarray
    features: Mapping[str, np.ndarray]  # in 8 bits
    labels: Mapping[str, np.ndarray]  # by method
    truth: np.ndarray | None  # with the values of its own scheme
    spacing: tuple[float, ...]

    @property
    def pixel(self) -> tuple[float, ...]:
        """The size in mm of a pixel of an axial slice."""
        return self.spacing[1:]


@dataclass(frozen=True)
class PatientRecords:
    provenance: Provenance
    prepare: PrepareRecord
    lift: LiftRecord
    solve: SolveRecord
    score: ScoreRecord


@dataclass(frozen=True)
class Captioned:
    caption: str
    content: str  # a picture's data URI, or a chart's HTML


@dataclass(frozen=True)
class PatientPage:
    html: str
    thumbnail: bytes  # a JPEG, for the cohort's page


def render_patient(volumes: PatientVolumes, records: PatientRecords) -> PatientPage:
    """Draw the page, which needs no other file."""
    settings = records.provenance.settings
    ours, brain, pixel = volumes.labels[OUR_METHOD], volumes.brain, volumes.pixel
    grays = {name: slice_images.to_gray(data, brain) for name, data in volumes.channels.items()}
    reference = grays[settings.channels[0]]
    backdrop = grays[settings.channels[-1]]  # the presets end with the one that shows edema

    regions = [region for region in regions_of(settings) if region.is_lesion]
    truth = None
    masks = dict(volumes.labels)
    if volumes.truth is not None:
        truth, regions = _number_truth_in_bytes(volumes.truth, regions, settings)
        masks["truth"] = truth

    lesion = ours if ours.any() or truth is None else truth
    z = slice_images.richest_slice(lesion, brain)
    packed = viewer.pack(grays, masks, volumes.spacing, _voxel_to_open_at(lesion, brain, z))
    colors = colors_by_name(settings.scored_regions())
    history = records.solve.history

    html = render(
        "patient.html",
        records=records,
        has_truth=truth is not None,
        methods=list(volumes.labels),
        regions=regions,
        region_colors=colors,
        viewer=vars(packed)
        | {
            "regions": [asdict(region) | {"color": colors[region.name]} for region in regions],
            "classCount": len(settings.classes),
        },
        error_maps=[] if truth is None else _error_maps(backdrop, ours > 0, truth > 0, pixel),
        checkerboards=_checkerboards(grays, brain, pixel),
        brain_outlines=[
            data_uri(slice_images.outlined(reference[index], brain[index], pixel))
            for index in slice_images.slices_through(brain, SLICES_IN_A_STRIP)
        ],
        histograms=_channel_histograms(volumes, records.lift)
        + _window_histograms(records.lift, settings),
        feature_maps=[
            Captioned(words(name), data_uri(slice_images.plain(feature[z], pixel)))
            for name, feature in volumes.features.items()
        ],
        feature_labels=data_uri(slice_images.overlay(reference[z], ours[z], pixel)),
        energy=small_charts.curve(history["iteration"], history["energy"], "iteration", "energy"),
        tv=small_charts.curve(history["iteration"], history["tv"], "iteration", "total variation"),
        paragraph=describe_methods(records.provenance, scored=truth is not None),
    )
    true_lesion = None if truth is None else truth[z] > 0
    thumbnail = slice_images.overlay(backdrop[z], ours[z], pixel, true_lesion, THUMBNAIL_PIXELS)
    return PatientPage(html, slice_images.jpeg(thumbnail, quality=70))


def _number_truth_in_bytes(
    truth: np.ndarray, regions: list[Region], settings: Settings
) -> tuple[np.ndarray, list[Region]]:
    """The truth with one number from 1 for each meaning, and the regions in those numbers.

    A truth's own values may not fit a byte, several may mean one class, and some may mean the
    background, which is 0.
    """
    meanings = list(dict.fromkeys([BACKGROUND, *settings.truth_classes().values()]))
    number_of_value = np.zeros(1 << 16, np.uint8)
    for value, meaning in settings.truth_classes().items():
        number_of_value[value] = meanings.index(meaning)

    renumbered = []
    for region in regions:
        if region.truth_values is not None:
            region = replace(region, truth_values=number_of_value[region.truth_values].tolist())
        renumbered.append(region)
    return number_of_value[truth], renumbered


def _voxel_to_open_at(lesion: np.ndarray, brain: np.ndarray, z: int) -> list[int]:
    """The voxel of the lesion in this slice, or else of the brain, nearest to its center."""
    pixels = np.argwhere(lesion[z] if lesion[z].any() else brain[z])
    from_center = np.abs(pixels - pixels.mean(axis=0)).sum(axis=1)
    return [z, *pixels[from_center.argmin()].tolist()]


def _error_maps(
    gray: np.ndarray, found: np.ndarray, truth: np.ndarray, pixel: Sequence[float]
) -> list[str]:
    either = found | truth
    if not either.any():
        return []
    return [
        data_uri(slice_images.errors(gray[z], found[z], truth[z], pixel))
        for z in slice_images.slices_through(either, SLICES_IN_A_STRIP)
    ]


def _checkerboards(
    grays: Mapping[str, np.ndarray], brain: np.ndarray, pixel: Sequence[float]
) -> list[Captioned]:
    """Each channel against the reference, in two slices, or in one where there are many."""
    reference, *others = grays
    slices = slice_images.slices_through(brain, 2)
    if len(others) > 3:
        slices = slices[:1]
    boards = []
    for name in others:
        for z in slices:
            board = slice_images.checkerboard(grays[reference][z], grays[name][z], pixel)
            boards.append(Captioned(f"{reference} and {name}", data_uri(board)))
    return boards


def _channel_histograms(volumes: PatientVolumes, lifted: LiftRecord) -> list[Captioned]:
    """Each channel in the brain and in the labels, with the window of its name if there is one."""
    is_labelled = volumes.labels[OUR_METHOD][volumes.brain] > 0
    charts = []
    for name, data in volumes.channels.items():
        values = data[volumes.brain]
        sample = np.append(values[np.isfinite(values)][::7], 0)  # never empty
        ends = np.percentile(sample, [0.05, 99.98]).tolist()
        window = lifted.windows.get(name)
        if window:
            ends += [window.low, window.high]
        span = min(ends), max(ends)
        counts = {
            "brain": np.histogram(values, HISTOGRAM_BINS, span)[0].tolist(),
            "labelled": np.histogram(values[is_labelled], HISTOGRAM_BINS, span)[0].tolist(),
        }
        chart = small_charts.histogram(counts, span, f"{name} intensity", window)
        charts.append(Captioned(name, chart))
    return charts


def _window_histograms(lifted: LiftRecord, settings: Settings) -> list[Captioned]:
    """The other windows, each over the histogram of the image that it was applied to."""
    recipe = RECIPES.get(settings.lifting)
    charts = []
    for name, window in lifted.windows.items():
        if name in settings.channels:
            continue
        histogram = lifted.histograms[name]
        chart = small_charts.histogram(
            {"sampled voxels": histogram.counts},
            (histogram.start, histogram.stop),
            "robust z" if recipe else "value",
            window,
        )
        charts.append(Captioned(f"{name}: {recipe.windows[name]}" if recipe else name, chart))
    return charts
