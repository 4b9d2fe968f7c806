"""Read a patient's scans, put them on the reference's grid, and find the brain."""

from dataclasses import dataclass

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.io.channels import open_headers, read_channels
from liftseg_med.io.images import write_image
from liftseg_med.io.patients import Patient
from liftseg_med.io.transforms import write_transform
from liftseg_med.prepare.alignment import align_channels, check_alignment, check_brain, find_brain
from liftseg_med.prepare.registration import Alignment
from liftseg_med.records.stage_records import BrainMask, Channel, PrepareRecord
from liftseg_med.settings.schema import PrepareSettings
from liftseg_med.stages.job import Job
from liftseg_med.stages.masks import Placement, place_mask
from liftseg_med.volume import Grid


@dataclass(frozen=True)
class Prepared:
    """A patient's scans, ready to be lifted.

    Attributes:
        grid: The reference's, on which the arrays lie.
        channels: float32 volumes by name, with NaN where a channel holds no signal.
        brain: The brain mask.
        placements: Where each channel came from.
        record: The warnings, and the facts for the provenance.
    """

    grid: Grid
    channels: dict[str, np.ndarray]
    brain: np.ndarray
    placements: dict[str, Placement]
    record: PrepareRecord


def prepare(patient: Patient, settings: PrepareSettings) -> Prepared:
    """Register the channels to the first, and find the brain unless the user gave a mask.

    Raises:
        ScanError: If a scan is missing, cannot be read or cannot be registered.
    """
    images, problems = open_headers(patient, [*settings.channels, "mask"])
    if problems:
        raise ScanError(" ".join(problems))
    warnings: list[str] = []
    volumes = read_channels(images, settings.channels, warnings.append)
    grid = volumes[settings.channels[0]].grid

    aligned = align_channels(volumes, settings.registration)
    for name, source in patient.files.items():
        if name in aligned.alignments:
            alignment = aligned.alignments[name]
            check_alignment(name, source, alignment, settings.registration, warnings.append)
    placements = {
        name: Placement(volume.grid, aligned.alignments[name].transform)
        for name, volume in volumes.items()
    }

    if "mask" in images:
        brain = place_mask("mask", images["mask"], placements, grid) > 0
        how_found = "given by the user"
    else:
        brain, how_found = find_brain(aligned, grid, settings.skull)
    check_brain(brain, aligned.channels, grid, warnings.append)
    if settings.bias_correction == "n4":
        _correct_bias(aligned.channels, brain, grid)

    record = PrepareRecord(
        warnings=warnings,
        brain=BrainMask(how_found, np.count_nonzero(brain) * grid.voxel_ml),
        channels={
            name: _describe_channel(volumes[name].grid, alignment)
            for name, alignment in aligned.alignments.items()
        },
    )
    return Prepared(grid, aligned.channels, brain, placements, record)


def _correct_bias(channels: dict[str, np.ndarray], brain: np.ndarray, grid: Grid) -> None:
    """Replace each channel by its N4 correction. The ADC is a ratio, in which the bias cancels."""
    from liftseg_med.prepare.itk import remove_bias  # SimpleITK is slow to import

    for name in channels:
        if name != "adc":
            channels[name] = remove_bias(channels[name], brain, grid.spacing)


def _describe_channel(own_grid: Grid, alignment: Alignment) -> Channel:
    return Channel(
        transform_ras=alignment.transform.tolist(),
        moved_mm=alignment.moved_mm,
        score=alignment.score,
        grid=str(own_grid),
        shape=own_grid.shape,
        affine=own_grid.affine.tolist(),
    )


def run(job: Job) -> PrepareRecord:
    """Write the aligned channels, their transforms and the brain mask."""
    folder = job.folder
    checksums = job.checksum_inputs()
    prepared = prepare(job.patient, PrepareSettings.model_validate(job.request.settings))

    written = []
    outside_brain = ~prepared.brain
    for name, data in prepared.channels.items():
        # Viewers dislike NaN, so it stays only where it matters: in brain that a channel misses.
        np.copyto(data, 0, where=np.isnan(data) & outside_brain)
        write_image(folder.aligned(name), data, prepared.grid)
        write_transform(folder.transform(name), prepared.placements[name].transform)
        written += [folder.aligned(name), folder.transform(name)]
    write_image(folder.brain_mask, prepared.brain.astype(np.uint8), prepared.grid)

    files = [folder.relative_name(path) for path in written]
    return prepared.record.model_copy(update={"files": files, "sha256": checksums})
