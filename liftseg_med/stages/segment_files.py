"""Segmenting one patient or picture, without a workflow or an output folder."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from liftseg_med.errors import ScanError, UsageError, suggestion
from liftseg_med.io.dicom.members import is_dicom
from liftseg_med.io.images import photos
from liftseg_med.io.images.bids_names import b_values_path
from liftseg_med.io.patients import SCRIBBLES, Patient, Source
from liftseg_med.masks.label_sets import LabelSet
from liftseg_med.masks.placement import place_mask
from liftseg_med.review.scribbles import (
    checked_scribbles,
    finished_mask_warnings,
    in_labels_of,
    scribbles_of,
)
from liftseg_med.settings.own_lifting import find_own_lifting
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.channel_needs import ChannelNeeds
from liftseg_med.stages.patient.lift import lift
from liftseg_med.stages.patient.prepare import prepare
from liftseg_med.stages.patient.solve import solve
from liftseg_med.volume import Box, Grid


@dataclass(frozen=True)
class Labelled:
    labels: np.ndarray  # uint8; a picture's have one slice
    grid: Grid
    warnings: list[str]
    expected_dice: float | None
    channels: list[str]  # that were used
    label_set: LabelSet


def are_pictures(files: dict[str, Source]) -> bool:
    """Whether these are PNG, JPEG or TIFF pictures rather than scans."""
    on_disk = [source.path for source in files.values() if source.image is None]
    return any(photos.is_picture(path) for path in on_disk)


def segment_files(files: dict[str, Source], settings: Settings, threads: int = 1) -> Labelled:
    """Prepare, lift and solve, and correct the labels if there are scribbles.

    `files` has each channel that the lifting needs, and optionally "mask" and "scribbles" or
    "strokes". A picture may be given once, as "image", for all of its color channels.
    """
    if "scribbles" in files and not {"scribbles", SCRIBBLES} & {*settings.channels}:
        if SCRIBBLES in files:
            raise UsageError(f"scribbles and {SCRIBBLES} are the same. Give one of them.")
        files = {SCRIBBLES if role == "scribbles" else role: file for role, file in files.items()}
    patient = Patient("", files, holes=_checked_holes(files, settings))
    own_channels = patient.own_channels(settings.channels)
    if settings.patients:
        raise UsageError("segment knows no ids. Move the patient's windows to the setting windows.")
    if settings.fit:
        raise UsageError("These are the settings of a fit. Give its model.liftseg as the preset.")
    find_own_lifting(settings.lifting, Path.cwd())

    drawn = files.get(SCRIBBLES) if SCRIBBLES not in settings.channels else None
    scribbles = None
    if are_pictures(files):
        channels, brain = _read_pictures(files, own_channels)
        grid = Grid(brain.shape, np.eye(4), None)
        zeros, warnings = {}, []
        if drawn:
            scribbles = checked_scribbles(photos.read_values(drawn.path), str(drawn), settings)
    else:
        prepared = prepare(patient, settings)
        channels, brain, grid = prepared.channels, prepared.brain, prepared.grid
        zeros, warnings = prepared.record.zeros, prepared.record.warnings
        if drawn:
            placed = place_mask(SCRIBBLES, drawn, prepared.placements)
            scribbles = scribbles_of(placed, settings)
            warnings = warnings + [f"{SCRIBBLES}: {warning}" for warning in placed.mask.warnings]
    lifted = lift(channels, brain, grid.spacing, settings, zeros)
    subset, label_set = lifted.record.subset, LabelSet.of(settings, lifted.record.merged)
    settings = settings.model_copy(update={"channels": own_channels})
    solved = solve(lifted.features, grid, settings, threads, label_set)
    labels = solved.labels
    if scribbles is not None:
        from liftseg_med.review.corrector import Corrector  # seldom needed

        def cropped(name: str, box: Box) -> np.ndarray:
            return channels[name][box]

        scribbles = in_labels_of(label_set, scribbles, labels)
        features = lifted.features
        corrector = Corrector.of(labels, cropped, brain, features, grid, own_channels, label_set)
        warnings = warnings + finished_mask_warnings(scribbles, labels)
        labels = corrector.apply(scribbles)
    warnings = warnings + lifted.record.warnings + solved.record.warnings
    used = [name for name in own_channels if subset is None or name in subset.channels]
    return Labelled(labels, grid, warnings, lifted.record.expected_dice, used, label_set)


def _checked_holes(files: dict[str, Source], settings: Settings) -> list[str]:
    """Refuse a file that has no use, and a channel that is needed and has no file."""
    roles = [*settings.channels, "mask", SCRIBBLES]
    available = set(files)
    if are_pictures(files):
        roles.append("image")
        if "image" in files:
            available.update(photos.COLORS)
    if "dwi" in files and (b_values_path(files["dwi"]).is_file() or is_dicom(files["dwi"])):
        available.add("adc")  # it is computed from the series

    for role in files:
        if role not in roles:
            raise UsageError(f"The preset has no channel '{role}'. {suggestion(role, roles)}")
    missing = [name for name in settings.channels if name not in available]
    if not missing:
        return []
    needs = ChannelNeeds.of(settings)
    if not needs.allow(missing):
        wanted = " ".join(f"{name}=FILE" for name in missing)
        every = "more channels" if needs.allows_holes else "every channel"
        raise UsageError(f"Give {every}: {wanted} is missing. {needs.advice}".strip())
    return missing


def _read_pictures(
    files: dict[str, Source], channel_names: list[str]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The channels, and the mask of where to segment, each shaped (1, H, W)."""
    pictures = {role: photos.read_picture(source.path) for role, source in files.items()}
    planes = dict(pictures.get("image", {}))  # its gray values and its colors
    for role, picture in pictures.items():
        planes[role] = picture["image"]
    if len({plane.shape for plane in planes.values()}) > 1:
        names = " and ".join(str(source) for source in files.values())
        raise ScanError(f"{names} differ in size. Crop them alike.")

    if "mask" in files:
        inside, decisive = planes["mask"] > 0, files["mask"]
    else:
        inside, decisive = np.isfinite(planes[channel_names[0]]), next(iter(files.values()))
    if not inside.any():
        raise ScanError(f"{decisive} is blank. Check the file.")
    return {name: planes[name] for name in channel_names}, inside
