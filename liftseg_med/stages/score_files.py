"""Scoring one label volume, without a workflow or an output folder."""

from collections.abc import Callable

import pandas as pd

from liftseg_med.errors import UsageError, named_errors
from liftseg_med.evaluation.scorer import Scorer
from liftseg_med.evaluation.summary import metrics_table
from liftseg_med.io.images.image import open_image
from liftseg_med.io.patients import Source
from liftseg_med.masks.common_grid import common_grid
from liftseg_med.masks.interpretation import legend_of_truth
from liftseg_med.masks.label_map import LabelMap
from liftseg_med.masks.reading import channels_sharing_grid, read_mask
from liftseg_med.masks.scored_labels import legend_of_scored_labels
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.settings.schema import Settings


def score_files(
    labels: Source,
    truth: Source,
    mask: Source | None,
    settings: Settings,
    warn: Callable[[str], None],
) -> pd.DataFrame:
    """The metrics table of labels against a truth, with the brain mask for `score_within: brain`.

    All lie on one grid, from which any may be cropped.
    """
    if settings.score_within == "brain" and not mask:
        raise UsageError("score_within: brain needs the brain mask. Give it with --mask.")
    sources = {"labels": labels, "truth": truth} | ({"mask": mask} if mask else {})
    images = {role: open_image(source) for role, source in sources.items()}
    largest, grid = common_grid(images.values())

    masks = {}
    for role, image in images.items():
        channels_sharing_grid(role, image, {str(largest.source): grid})
        masks[role] = read_mask(image, grid)
        for warning in masks[role].warnings:
            warn(f"{role}: {warning}")

    with named_errors("truth"):
        true_legend = legend_of_truth(masks["truth"], settings, lambda text: warn(f"truth: {text}"))
    true_map = LabelMap(masks["truth"].volume.data, true_legend)
    legend = legend_of_scored_labels(
        masks["labels"], true_map, settings, lambda text: warn(f"labels: {text}")
    )
    scorer = Scorer(
        truth=true_map,
        spacing=grid.spacing,
        settings=settings,
        brain=masks["mask"].volume.data > 0 if mask else None,
    )
    rows = scorer.rows(masks["labels"].volume.data, _patient_of(labels), legend=legend)
    return metrics_table(rows)


def _patient_of(labels: Source) -> str:
    """The patient's id if the labels lie in an output folder, and else any file's name."""
    if labels.image is not None and not labels.image.get_filename():
        return ""
    try:
        return PatientFolder(labels.path.parent).read_provenance().patient
    except (OSError, ValueError):
        return labels.path.name.split(".nii")[0].removesuffix(".dcm")
