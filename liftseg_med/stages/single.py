"""One patient or picture, from files to labels, without a workflow or an output folder."""

from pathlib import Path

import numpy as np

from liftseg_med.colors import color_of, rgb
from liftseg_med.errors import ScanError, UsageError, suggestion
from liftseg_med.io import photos
from liftseg_med.io.identity import files_of
from liftseg_med.io.images import write_image
from liftseg_med.io.patients import Patient, Source
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.lift import lift
from liftseg_med.stages.prepare import prepare
from liftseg_med.stages.solve import solve
from liftseg_med.volume import Grid


def segment_files(
    files: dict[str, Source], output: Path, settings: Settings, threads: int
) -> tuple[dict[str, str], list[str]]:
    """Write the labels. Gives each class's size in words, and the warnings."""
    picture = any(photos.is_picture(source.path) for source in files.values())
    _check_request(files, output, settings, picture)
    if picture:
        channels, brain = _read_pictures(files, settings)
        grid, warnings = Grid(brain.shape, np.eye(4), None), []
    else:
        prepared = prepare(Patient("", files), settings)
        channels, brain, grid = prepared.channels, prepared.brain, prepared.grid
        warnings = prepared.record["warnings"]
    features, lifted = lift(channels, brain, grid.spacing, settings)
    solved = solve(features, grid, settings, threads)
    if picture:
        colors = [rgb(color_of(k)) for k in range(len(settings.classes))]
        photos.write_label_picture(output, solved.labels[0], colors)
    else:
        write_image(output, solved.labels, grid)

    counts = np.bincount(solved.labels[features.box].ravel(), minlength=len(settings.classes) + 1)
    sizes = [f"{n} pixels" if picture else f"{n * grid.voxel_ml:.1f} ml" for n in counts[1:]]
    warnings = [*warnings, *lifted["warnings"], *solved.record["warnings"]]
    return dict(zip(settings.classes, sizes, strict=True)), warnings


def _check_request(
    files: dict[str, Source], output: Path, settings: Settings, picture: bool
) -> None:
    roles = [*settings.channels, "mask", *(["image"] if picture else [])]
    for role in files:
        if role not in roles:
            raise UsageError(f"The preset has no channel '{role}'. {suggestion(role, roles)}")
    derived = {"image", *photos.COLORS} if picture and "image" in files else set()
    if "dwi" in files and files["dwi"].beside(".bval").is_file():
        derived.add("adc")
    if missing := [name for name in settings.channels if name not in {*files, *derived}]:
        raise UsageError(
            f"Give every channel: {' '.join(f'{n}=FILE' for n in missing)} is missing."
        )
    if settings.patients:
        raise UsageError("segment knows no ids. Move the patient's windows to the setting windows.")
    endings = photos.LOSSLESS if picture else (".nii.gz", ".nii")
    if not output.name.lower().endswith(endings) or output.is_dir():
        raise UsageError(f"The output {output} must be a file that ends in {' or '.join(endings)}.")
    inputs = (path for source in files.values() for path in files_of(source) if path.exists())
    if output.exists() and any(output.samefile(path) for path in inputs):
        raise UsageError(f"The output {output} is one of the inputs. Choose another name.")


def _read_pictures(
    files: dict[str, Source], settings: Settings
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    read = {role: photos.read_picture(source.path) for role, source in files.items()}
    planes = read.get("image", {}) | {role: picture["image"] for role, picture in read.items()}
    if len({plane.shape for plane in planes.values()}) > 1:
        raise ScanError(
            f"{' and '.join(map(str, files.values()))} differ in size. Crop them alike."
        )
    first = planes[settings.channels[0]]
    inside = planes["mask"] > 0 if "mask" in planes else np.isfinite(first)
    if not inside.any():
        raise ScanError(
            f"{files.get('mask', next(iter(files.values())))} is blank. Check the file."
        )
    return {name: planes[name] for name in settings.channels}, inside
