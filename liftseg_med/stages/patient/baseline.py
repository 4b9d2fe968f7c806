"""From the same feature maps to labels, by a rival method."""

from dataclasses import dataclass

import numpy as np

from liftseg_med.lifting.features import Features
from liftseg_med.masks.label_files import write_labels
from liftseg_med.output import arrays
from liftseg_med.records.stage_records import BaselineRecord
from liftseg_med.settings.schema import BaselineSettings
from liftseg_med.solver import channelwise, mmcv
from liftseg_med.stages.patient.job import Job
from liftseg_med.stages.patient.slicing import SliceStack
from liftseg_med.volume import Grid


@dataclass(frozen=True)
class RivalLabels:
    labels: np.ndarray  # on the reference's whole grid
    record: BaselineRecord


def solve_by_rival(
    method: str, features: Features, grid: Grid, settings: BaselineSettings
) -> RivalLabels:
    """Segment the feature maps by "mmcv", "chan_vese" or "convex_chan_vese"."""
    stack = SliceStack.of(features, grid)
    if method == "mmcv":
        labels, record = _by_mmcv(stack, features.names, settings)
    else:
        labels, record = _channel_by_channel(method, stack, grid.voxel_ml, settings)
    return RivalLabels(stack.labels_to_grid(labels, len(settings.classes)), record)


def _by_mmcv(
    stack: SliceStack, names: list[str], settings: BaselineSettings
) -> tuple[np.ndarray, BaselineRecord]:
    lam = settings.rivals.mmcv_lam
    weights = [settings.rivals.mmcv_weights.get(name, 0) for name in names]
    labels = mmcv.segment(
        stack.maps,
        lam,
        stack.spacing,
        stack.mask,
        settings.solver.background,
        weights if any(weights) else None,
    )
    return labels, BaselineRecord(lam=lam)


def _channel_by_channel(
    method: str, stack: SliceStack, voxel_ml: float, settings: BaselineSettings
) -> tuple[np.ndarray, BaselineRecord]:
    """These rivals segment each map alone, so several classes may claim a voxel."""
    if method == "chan_vese":
        lam = settings.rivals.chan_vese_lam
        claims = channelwise.chan_vese(stack.maps, lam, stack.spacing, stack.mask)
    else:
        lam = settings.rivals.convex_chan_vese_lam
        claims = channelwise.convex_chan_vese(stack.maps, lam, stack.spacing, stack.mask)
    labels = channelwise.resolve_overlaps(
        claims, stack.maps, stack.mask, settings.solver.background
    )

    claims_per_voxel = np.count_nonzero(claims, axis=0)
    contested = int(np.count_nonzero(claims_per_voxel > 1))
    claimed = int(np.count_nonzero(claims_per_voxel))
    share = contested / claimed if claimed else 0
    return labels, BaselineRecord(lam=lam, overlap_ml=contested * voxel_ml, overlap_share=share)


def run(job: Job) -> BaselineRecord:
    """Write the labels of the method that the job's stage is named after."""
    method = job.request.stage
    settings = BaselineSettings.model_validate(job.request.settings)
    grid = arrays.read_grid(job.folder)
    rival = solve_by_rival(method, arrays.read_features(job.folder.features), grid, settings)
    label_set = job.folder.read_label_set(settings.classes)
    labels = label_set.from_class_numbers(rival.labels)
    write_labels(job.folder.labels(method), labels, grid, label_set)
    return rival.record
