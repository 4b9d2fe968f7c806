"""Read a patient's scans, put them on the reference's grid, and find the brain."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.io.images.channels import open_headers, read_channels
from liftseg_med.io.images.image import Image, write_image
from liftseg_med.io.images.transforms import write_transform
from liftseg_med.io.patients import Patient
from liftseg_med.masks.label_sets import listed
from liftseg_med.masks.placement import Placement, place_mask
from liftseg_med.prepare import contrast
from liftseg_med.prepare.alignment import Aligned, align_channels, check_alignment, refuse_mask
from liftseg_med.prepare.brain.mask import check_brain, find_brain
from liftseg_med.prepare.field_of_view import cut_area_cm2
from liftseg_med.prepare.same_head import mismatched_channels
from liftseg_med.prepare.tissue import Tissue
from liftseg_med.records.stage_records import BrainMask, Channel, PrepareRecord
from liftseg_med.settings.schema import PrepareSettings
from liftseg_med.stages.patient.job import Job
from liftseg_med.volume import Grid, Volume, nominal

MOST_SWAPS = 2  # they put any three channels in order
LARGEST_CUT_CM2 = 60  # more than the cerebellum has, whose bottom routine scans often miss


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
    """Register the patient's channels to the first, find the brain, and check what each shows.

    Raises:
        ScanError: If a scan is missing, cannot be read or registered, or shows no brain.
    """
    settings = settings.model_copy(update={"channels": patient.own_channels(settings.channels)})
    images, problems = open_headers(patient, [*settings.channels, "mask"])
    if problems:
        raise ScanError(" ".join(problems))

    swaps: list[str] = []
    while True:
        prepared = _place(images, settings)
        tissue = Tissue.of(prepared.channels, prepared.brain, nominal(prepared.grid.spacing))
        appearance = contrast.Appearance(tissue)
        swap = contrast.find_swap(appearance) if settings.undo_swaps else None
        if not swap or not set(swap) <= images.keys() or len(swaps) == MOST_SWAPS:
            break
        one, other = swap
        images |= {one: images[other], other: images[one]}
        swaps.append(
            f"{one} and {other} were swapped: each looks as the other should. "
            f"{images[one].source} is used as {one}, and {images[other].source} as {other}. "
            "Correct that, or if they were right, set undo_swaps: false"
        )

    if settings.bias_correction == "n4":
        _correct_bias(prepared.channels, prepared.brain, prepared.grid)
    for name, zero in prepared.record.zeros.items():
        if zero:  # users' windows and liftings expect the values that they gave
            prepared.channels[name] += np.float32(zero)
    warnings = [*swaps, *prepared.record.warnings, *_warnings(appearance, images, prepared.record)]
    return replace(prepared, record=prepared.record.model_copy(update={"warnings": warnings}))


def _place(images: dict[str, Image], settings: PrepareSettings) -> Prepared:
    """Read and align the channels, less their zeros, and find the brain unless it is given."""
    warnings: list[str] = []
    volumes = read_channels(images, settings.channels, warnings.append)
    reference = settings.channels[0]
    grid = volumes[reference].grid

    for name in volumes if len(volumes) > 1 else ():
        refuse_mask(name, _image_of(name, images).source, volumes[name], settings.registration)
    aligned = align_channels(volumes, settings.registration)
    for name, alignment in aligned.alignments.items():
        if name in images:
            source = images[name].source
            check_alignment(name, source, alignment, settings.registration, warnings.append)
    placements = {
        name: Placement(volume.grid, aligned.alignments[name].transform)
        for name, volume in volumes.items()
    }

    if "mask" in images:
        placed = place_mask("mask", images["mask"].source, placements)
        brain = placed.labels > 0
        warnings += [f"mask: {warning}" for warning in placed.mask.warnings]
        how_found = "given by the user"
    else:
        source = _image_of(reference, images).source
        brain, how_found = find_brain(aligned, grid, settings.skull, source, warnings.append)
    check_brain(brain, aligned.channels, grid, warnings.append)
    warnings += _short_reference(brain, volumes, placements)

    record = PrepareRecord(
        warnings=warnings,
        brain=BrainMask(how_found, np.count_nonzero(brain) * grid.voxel_ml),
        channels={name: _describe(name, volumes[name].grid, aligned) for name in volumes},
    )
    return Prepared(grid, aligned.channels, brain, placements, record)


def _image_of(channel: str, images: dict[str, Image]) -> Image:
    """An ADC without an image of its own comes from the diffusion series."""
    return images.get(channel) or images["dwi"]


def _short_reference(
    brain: np.ndarray, volumes: dict[str, Volume], placements: dict[str, Placement]
) -> list[str]:
    reference, *others = volumes
    grid = volumes[reference].grid
    longer = [
        name
        for name in others
        if cut_area_cm2(brain, grid, volumes[name], placements[name].transform) > LARGEST_CUT_CM2
    ]
    if not longer or 1 in grid.shape:
        return []
    return [
        f"{reference} ends inside the brain, which {' and '.join(longer)} cover further. Labels "
        f"lie on its grid, so a lesion beyond is cut off. Set channels with {longer[0]} first"
    ]


def _warnings(
    appearance: contrast.Appearance, images: dict[str, Image], record: PrepareRecord
) -> Iterator[str]:
    for name, warning in contrast.warnings(appearance):
        yield f"{name}: {_image_of(name, images).source} {warning}"
    scores = {name: channel.score for name, channel in record.channels.items()}
    for name, others, likeness in mismatched_channels(appearance.tissue, scores):
        yield (
            f"{name}: {_image_of(name, images).source} may be another patient's: its gyri do not "
            f"match those of {listed(others)} (likeness {likeness:.2f}). Check the files, and "
            "look at their registration in the report"
        )


def _correct_bias(channels: dict[str, np.ndarray], brain: np.ndarray, grid: Grid) -> None:
    """Replace each channel by its N4 correction. The ADC is a ratio, in which the bias cancels."""
    from liftseg_med.prepare.itk import remove_bias  # SimpleITK is slow to import

    for name in channels:
        if name != "adc":
            channels[name] = remove_bias(channels[name], brain, nominal(grid.spacing))


def _describe(name: str, own_grid: Grid, aligned: Aligned) -> Channel:
    alignment = aligned.alignments[name]
    return Channel(
        transform_ras=alignment.transform.tolist(),
        moved_mm=alignment.moved_mm,
        score=alignment.score,
        grid=str(own_grid),
        shape=own_grid.shape,
        affine=own_grid.affine.tolist(),
        zero=aligned.zeros[name],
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
