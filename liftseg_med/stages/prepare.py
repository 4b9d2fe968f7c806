"""Read a patient's scans, put them on the reference's grid, and find the brain."""

from dataclasses import dataclass

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.folder import PatientFolder, Record
from liftseg_med.io.channels import channels_sharing_grid, open_headers, read_channels
from liftseg_med.io.files import atomic
from liftseg_med.io.identity import sha256
from liftseg_med.io.images import Image, write_image
from liftseg_med.io.patients import Patient
from liftseg_med.prepare.alignment import align_channels, check_alignment, check_brain, find_brain
from liftseg_med.prepare.registration import resample_onto
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.task import Task
from liftseg_med.volume import Grid

# A mask's edge is not drawn this finely, so it does not matter which of such channels it follows.
SAME_PLACE_MM = 1.0


@dataclass(frozen=True)
class Placement:
    """Where a channel came from."""

    grid: Grid
    transform: np.ndarray


@dataclass(frozen=True)
class Prepared:
    grid: Grid
    channels: dict[str, np.ndarray]
    brain: np.ndarray
    placements: dict[str, Placement]
    record: Record


def prepare(patient: Patient, settings: Settings) -> Prepared:
    images, problems = open_headers(patient, [*settings.channels, "mask"])
    if problems:
        raise ScanError(" ".join(problems))
    warnings = list[str]()
    volumes = read_channels(images, settings.channels, warnings.append)
    grid = volumes[settings.channels[0]].grid
    aligned = align_channels(volumes, settings.registration)
    channels, alignments = aligned.channels, aligned.alignments
    for name, source in patient.files.items():
        if name in alignments:
            check_alignment(name, source, alignments[name], settings.registration, warnings.append)
    placements = {n: Placement(v.grid, alignments[n].transform) for n, v in volumes.items()}

    if "mask" in images:
        brain, found = place_mask("mask", images["mask"], placements, grid) > 0, "given by the user"
    else:
        brain, found = find_brain(aligned, grid, settings.skull)
    check_brain(brain, channels, grid, warnings.append)
    if settings.bias_correction == "n4":
        from liftseg_med.prepare.itk import remove_bias

        for name in [name for name in channels if name != "adc"]:
            channels[name] = remove_bias(channels[name], brain, grid.spacing)

    record = {
        "warnings": warnings,
        "brain": {"found": found, "volume_ml": np.count_nonzero(brain) * grid.voxel_ml},
        "channels": {
            name: {
                "grid": str(volumes[name].grid),
                "shape": volumes[name].grid.shape,
                "affine": volumes[name].grid.affine.tolist(),
                "transform_ras": alignment.transform.tolist(),
                "moved_mm": alignment.moved_mm,
                "score": alignment.score,
            }
            for name, alignment in alignments.items()
        },
    }
    return Prepared(grid, channels, brain, placements, record)


def place_mask(
    role: str, mask: Image, placements: dict[str, Placement], grid: Grid, stated: str | None = None
) -> np.ndarray:
    """A mask on the reference's grid. It moves with the channel that it was drawn on."""
    considered = {n: p.grid for n, p in placements.items() if stated in (None, n)}
    names = channels_sharing_grid(role, mask, considered)
    transform = placements[names[0]].transform
    if names[0] != next(iter(placements)):  # on the reference's own grid, it is the reference's
        middle = grid.affine @ [*np.divide(grid.shape, 2), 1]
        around = middle[:, None] + 50 * np.eye(4)[:, :3]
        apart = [np.abs((placements[n].transform - transform) @ around).max() for n in names]
        if max(apart) > SAME_PLACE_MM:
            remedy = "Set truth_channel" if role == "truth" else "Put it on the reference's grid"
            raise ScanError(
                f"{role}: {mask.source} fits the grids of {' and '.join(names)}, and the patient "
                f"moved between them. {remedy}."
            )
    try:
        return resample_onto(grid, mask.read_labels(), transform)
    except ScanError as error:
        raise ScanError(f"{role}: {error}") from None


def stored_placements(folder: PatientFolder) -> dict[str, Placement]:
    return {
        name: Placement(
            Grid(tuple(channel["shape"]), np.array(channel["affine"]), None),
            np.array(channel["transform_ras"]),
        )
        for name, channel in folder.read("prepare")["channels"].items()
    }


def run(task: Task, folder: PatientFolder, threads: int) -> Record:
    from liftseg_med.prepare.itk import write_transform

    prepared = prepare(task.patient, task.settings)
    grid, brain, files = prepared.grid, prepared.brain, []
    for name, data in prepared.channels.items():
        files += [f"aligned/{name}.nii.gz", f"transforms/{name}.tfm"]
        # Viewers dislike NaN, so it stays only where it matters: in brain that a channel misses.
        np.copyto(data, 0, where=np.isnan(data) & ~brain)
        write_image(folder / files[-2], data, grid)
        with atomic(folder / files[-1]) as partial:
            write_transform(partial, prepared.placements[name].transform)
    write_image(folder / "brain_mask.nii.gz", brain.astype(np.uint8), grid)
    scans = {role: source for role, source in task.patient.files.items() if role != "truth"}
    return prepared.record | {"files": files, "sha256": {r: sha256(s) for r, s in scans.items()}}
