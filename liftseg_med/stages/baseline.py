"""From the same feature maps to labels, by a rival method."""

import numpy as np

from liftseg_med.folder import PatientFolder, Record, labels_name
from liftseg_med.io.images import write_image
from liftseg_med.settings.schema import Settings
from liftseg_med.solver import channelwise, mmcv
from liftseg_med.stages.solve import Slices
from liftseg_med.stages.stored import Features, read_grid
from liftseg_med.stages.task import Task
from liftseg_med.volume import Grid


def rival(
    method: str, features: Features, grid: Grid, settings: Settings
) -> tuple[np.ndarray, Record]:
    slices = Slices(features, grid)
    maps, spacing, mask = slices.arguments()
    lam, background = getattr(settings.rivals, f"{method}_lam"), settings.solver.background
    record: Record = {"lam": lam}
    if method == "mmcv":
        weights = [settings.rivals.mmcv_weights.get(name, 0) for name in features.names]
        labels = mmcv.segment(
            maps, lam, spacing, mask, background, weights if any(weights) else None
        )
    else:
        claims = getattr(channelwise, method)(maps, lam, spacing, mask)
        labels = channelwise.resolve(claims, maps, mask, background)
        claimed = np.count_nonzero(claims, axis=0)
        overlap = np.count_nonzero(claimed > 1)
        record["overlap_ml"] = overlap * grid.voxel_ml
        record["overlap_share"] = overlap / (np.count_nonzero(claimed) or 1)
    return slices.labels_on_grid(labels, len(settings.classes)), record


def run(task: Task, folder: PatientFolder, method: str) -> Record:
    grid = read_grid(folder)
    labels, record = rival(method, Features.load(folder), grid, task.settings)
    write_image(folder / labels_name(method), labels, grid)
    return record
