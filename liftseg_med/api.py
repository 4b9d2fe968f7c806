"""The commands `segment` and `score`, and a run's results, for Python."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING
from warnings import warn

import numpy as np
from nibabel import Nifti1Image
from nibabel.spatialimages import SpatialImage

from liftseg_med.errors import UsageError
from liftseg_med.io.patients import Source
from liftseg_med.masks.label_files import labels_image
from liftseg_med.settings.layers import read_layer, resolve
from liftseg_med.settings.regions import regions_of
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.segment_files import are_pictures, segment_files

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]
ImageLike = PathLike | SpatialImage


@dataclass(frozen=True)
class Segmentation:
    """What `segment` found.

    Attributes:
        labels: uint8, with the grid, qform and sform of the patient's first channel. Class k of
            the preset is k, from 1, and 100 is the whole lesion if the sequences tell no class.
            For a picture the array has its rows and columns.
        warnings: What `liftseg-med segment` would warn of. Read them before you use the labels.
        expected_dice: A fitted model's estimate for the whole lesion before any scribbles, or None.
        channels: Those that were used.
        names: The class or region of each value that the labels may have.
        volumes_ml: Of each class and region of the lesion. None if the sequences do not tell it.
    """

    labels: Nifti1Image
    warnings: list[str]
    expected_dice: float | None = None
    channels: list[str] = field(default_factory=list)
    names: dict[int, str] = field(default_factory=dict)
    volumes_ml: dict[str, float | None] = field(default_factory=dict)


def segment(
    scans: Mapping[str, ImageLike | None],
    preset: PathLike | None = None,
    *,
    config: PathLike | None = None,
    settings: Mapping[str, object] | None = None,
    threads: int = 1,
) -> Segmentation:
    """Segment one patient, as `liftseg-med segment` does. Nothing is written.

    Args:
        scans: For each channel of the preset, and optionally for "mask" and "scribbles", a path or
            a nibabel image. A path may name a volume of a 4D file, as in "series.nii.gz:2". A
            model may do without some channels: leave those out, or give None.
        preset: A built-in one, such as "brats" or "brats-fitted", or the path of a model or of
            your own.
        config: A YAML file of settings to lay over the preset's, as --config does.
        settings: Settings to lay over those, as --set does, such as ``{"solver.lam": 0.2}``.
        threads: Threads for the solver. They do not change the labels.

    Raises:
        InputError: If a scan or setting cannot be used, with the command's message.
    """
    if not isinstance(scans, Mapping):
        raise UsageError('Give the scans by channel, as in {"t1c": "scan.nii.gz", ...}.')
    if not isinstance(threads, int) or threads < 1:
        raise UsageError(f"threads must be a whole number from 1, not {threads!r}.")
    resolved = _resolve(preset, config, settings)
    given = {role: image for role, image in scans.items() if image is not None}
    files = {str(role).lower(): _source(image, str(role)) for role, image in given.items()}
    if len(files) < len(given):
        raise UsageError(f"Give each channel once, not {', '.join(scans)}.")

    result = segment_files(files, resolved, threads)
    if are_pictures(files):
        labels = Nifti1Image(result.labels[0], np.eye(4))
    else:
        labels = labels_image(result.labels, result.grid, result.label_set)
    label_set, voxel_ml = result.label_set, result.grid.voxel_ml
    label_ml = [int(np.count_nonzero(result.labels == one)) * voxel_ml for one in label_set.values]
    volumes = {
        region.name: label_set.volume_ml(region.classes, label_ml)
        for region in regions_of(resolved)
        if region.is_lesion and not are_pictures(files)
    }
    return Segmentation(
        labels, result.warnings, result.expected_dice, result.channels, label_set.names, volumes
    )


def score(
    labels: ImageLike,
    truth: ImageLike,
    preset: PathLike | None = None,
    *,
    config: PathLike | None = None,
    settings: Mapping[str, object] | None = None,
    mask: ImageLike | None = None,
) -> "pd.DataFrame":
    """Compare labels with a reference mask, as `liftseg-med score` does.

    Args:
        labels: A path or a nibabel image, labelled as the preset's output or as the truth.
            The setting ``method_labels.labels`` states their scheme.
        truth: On the same grid, labelled as the setting ``truth_labels`` says.
        preset: As for `segment`.
        config: As for `segment`.
        settings: As for `segment`, such as ``{"truth_labels": "brats2023"}``.
        mask: The brain mask on the same grid, for ``score_within: brain``.

    Returns:
        A row for each class and region, with the columns of metrics.tsv. What is undefined is NaN.

    Warns:
        UserWarning: Of anything uncertain in how a mask is read, as the command does.

    Raises:
        InputError: If an image or setting cannot be used, with the command's message.
    """
    from liftseg_med.stages.score_files import score_files  # `segment` needs no pandas

    resolved = _resolve(preset, config, settings)
    brain = None if mask is None else _source(mask, "mask")
    warnings: list[str] = []
    sources = _source(labels, "labels"), _source(truth, "truth")
    table = score_files(*sources, brain, resolved, warnings.append)
    for warning in warnings:
        warn(warning, stacklevel=2)
    return table


def read_results(out: PathLike) -> "pd.DataFrame":
    """The table results.tsv of an output folder: a row for each patient, of their final labels.

    It has the latest decisions, also if the file has not followed them yet. Ids are text, so 007
    stays 007, and what is not known is missing. Nothing is written.

    Raises:
        InputError: If the folder holds no run.
    """
    from liftseg_med.output.manifest import read_manifest
    from liftseg_med.review.outcomes import read_outcomes
    from liftseg_med.stages.cohort.tables import results_table  # `segment` needs no pandas

    outdir = Path(out).expanduser()
    manifest = read_manifest(outdir)
    return results_table(read_outcomes(outdir, manifest), manifest.settings)


def _resolve(
    preset: PathLike | None, config: PathLike | None, settings: Mapping[str, object] | None
) -> Settings:
    if settings is not None and not isinstance(settings, Mapping):
        raise UsageError('Give settings as a dict, as in {"solver.lam": 0.2}.')
    layers = [] if config is None else [read_layer(Path(config))]
    return resolve(None if preset is None else os.fspath(preset), [*layers, settings or {}])


def _source(image: ImageLike, role: str) -> Source:
    if isinstance(image, SpatialImage):
        return Source.in_memory(image, role)
    if isinstance(image, str | os.PathLike):
        return Source.parse(os.path.expanduser(image))  # noqa: PTH111 (keeps the volume's number)
    raise UsageError(
        f"{role}: give a path or a nibabel image, not {type(image).__name__}. An array needs its "
        "affine, as in nibabel.Nifti1Image(array, affine)."
    )
