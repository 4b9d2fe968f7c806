"""`liftseg-med segment`: one patient or picture, from files to a file."""

import sys
from pathlib import Path

import numpy as np

from liftseg_med.errors import UsageError
from liftseg_med.io.images import photos
from liftseg_med.io.images.identity import files_of
from liftseg_med.io.patients import Source
from liftseg_med.masks.label_files import write_labels
from liftseg_med.records.subset_counts import describe_subset
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.segment_files import are_pictures, segment_files


def segment_one(files: dict[str, Source], output: Path, settings: Settings, threads: int) -> None:
    """Write the labels, and print the warnings and the size of each class."""
    is_picture = are_pictures(files)
    _check_output(output, files, photos.LOSSLESS if is_picture else (".nii.gz", ".nii"))
    result = segment_files(files, settings, threads)

    if is_picture:
        photos.write_label_picture(output, result.labels[0], len(settings.classes))
    else:
        write_labels(output, result.labels, result.grid, result.label_set)

    for warning in result.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    sizes = []
    for label, name in result.label_set.names.items():
        count = np.count_nonzero(result.labels == label)
        size = f"{count} pixels" if is_picture else f"{count * result.grid.voxel_ml:.1f} ml"
        sizes.append(f"{name} {size}")
    print(f"{output}: {', '.join(sizes)}")
    label_set = result.label_set
    if len(result.channels) < len(settings.channels) or label_set.merged:
        values = "" if label_set.is_complete else f" Its values: {label_set.legend}."
        print(f"Segmented {describe_subset(result.channels, label_set)}.{values}")
    if result.expected_dice is not None:
        what = "whole lesion" if label_set.is_complete else label_set.lesion_name.replace("_", " ")
        print(f"Expected Dice of the {what}, before any scribbles: {result.expected_dice:.2f}")


def _check_output(output: Path, files: dict[str, Source], endings: tuple[str, ...]) -> None:
    if not output.name.lower().endswith(endings) or output.is_dir():
        raise UsageError(f"The output {output} must be a file that ends in {' or '.join(endings)}.")
    inputs = [path for source in files.values() for path in files_of(source) if path.exists()]
    if output.exists() and any(output.samefile(path) for path in inputs):
        raise UsageError(f"The output {output} is one of the inputs. Choose another name.")
