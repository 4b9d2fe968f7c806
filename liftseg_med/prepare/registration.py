"""Rigid registration of a channel to the reference."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import from_matvec

from liftseg_med.morphology import block_factors, downsample
from liftseg_med.prepare.agreement import Agreement, tissue_threshold
from liftseg_med.volume import Grid, Volume, bounding_box, nominal

ALIGNED_MM = 1.0  # resampling a channel that is off by less would blur more than it mends
WORKING_MM = 2  # the voxel size at which alignments are scored
LEVELS_MM = (6, 4, 2)  # the voxel sizes of the registration's pyramid
HEAD_MARGIN_MM = 6
FEWEST_SLICES = 4  # SimpleITK cannot register thinner volumes


@dataclass(frozen=True)
class Alignment:
    """How a channel lies relative to the reference.

    Attributes:
        transform: A 4 x 4 matrix in RAS mm, from the reference's points to the channel's.
        moved_mm: The mean distance by which it moves the head; 0 where the headers were right.
        score: The `Quality.score`, from 0 to 1; None where there was nothing to compare.
    """

    transform: np.ndarray
    moved_mm: float
    score: float | None


UNTOUCHED = Alignment(np.eye(4), 0.0, None)


def align(reference: Volume, channel: Volume, mode: str) -> Alignment:
    """Find the rigid transform between two scans of one head.

    Args:
        reference: The fixed scan, with its zero at 0, and NaN where it holds no signal.
        channel: The moving scan, likewise, on any grid.
        mode: The setting `registration`. "never" trusts the headers, "always" registers, and
            "auto" trusts the headers if they are right to within ALIGNED_MM.

    Returns:
        The transform and its score. Volumes too thin to register are placed by their headers,
        and get no score.
    """
    if min(*reference.grid.shape, *channel.grid.shape) < FEWEST_SLICES:
        return UNTOUCHED
    fixed = _downsample(_crop_to_head(reference), WORKING_MM)
    moving = _downsample(_crop_to_head(channel), WORKING_MM)
    agreement = Agreement(fixed, moving)

    quality = agreement.quality(np.eye(4))
    by_headers = Alignment(np.eye(4), 0.0, quality.score)
    if mode == "never" or (mode == "auto" and quality.offset_mm < ALIGNED_MM):
        return by_headers

    transform = _register(fixed, moving, agreement)
    moved_mm = agreement.displacement(transform)
    if mode == "auto" and moved_mm < ALIGNED_MM:
        return by_headers
    return Alignment(transform, moved_mm, agreement.quality(transform).score)


def resample_onto(grid: Grid, volume: Volume, transform: np.ndarray) -> np.ndarray:
    """The volume's data on a grid: that very array, if it lies there already.

    `transform` leads from the grid's points to the volume's, as for `itk.resample`.
    """
    if volume.grid.matches(grid) and np.array_equal(transform, np.eye(4)):
        return volume.data
    from liftseg_med.prepare import itk

    return itk.resample(volume, transform, grid)


def _register(fixed: Volume, moving: Volume, agreement: Agreement) -> np.ndarray:
    """Register from coarse to fine, and return the 4 x 4 transform.

    The coarsest level starts from both the headers and the centroids, and the better one goes on.
    """
    from liftseg_med.prepare import itk  # aligned patients need not wait for its import

    by_centroids = from_matvec(np.eye(3), _centroid(moving) - _centroid(fixed))
    starts = [np.eye(4), by_centroids]
    for mm in LEVELS_MM:
        coarse_fixed = _downsample(fixed, mm)
        coarse_moving = _downsample(moving, mm)
        refined = [itk.refine(coarse_fixed, coarse_moving, start, mm / 2) for start in starts]
        best = max(refined, key=agreement.mutual_information)
        starts = [best]
    return best


def _crop_to_head(volume: Volume) -> Volume:
    """Cut off the NaN around the head, and set the rest of it to 0."""
    margin = np.divide(HEAD_MARGIN_MM, nominal(volume.grid.spacing))
    box = bounding_box(np.isfinite(volume.data), margin)
    data = np.nan_to_num(volume.data[box])
    to_full_index = from_matvec(np.eye(3), [axis.start for axis in box])
    return Volume(data, Grid(data.shape, volume.grid.affine @ to_full_index, None))


def _downsample(volume: Volume, mm: float) -> Volume:
    """Average to voxels of about this size, and clip outliers, which would use up the bins."""
    largest_factors = tuple(n // FEWEST_SLICES for n in volume.grid.shape)
    factors = block_factors(nominal(volume.grid.spacing), largest_factors, mm)
    data = downsample(volume.data, factors)
    brightest = np.percentile(data[data > 0], 99.5)
    data = data.clip(0, brightest)
    to_fine_index = np.diag([*factors, 1.0])
    to_fine_index[:3, 3] = (np.array(factors) - 1) / 2  # the center of the first block
    return Volume(data, Grid(data.shape, volume.grid.affine @ to_fine_index, None))


def _centroid(volume: Volume) -> np.ndarray:
    """The center of the tissue, in RAS mm."""
    tissue = np.argwhere(volume.data > tissue_threshold(volume.data))
    mean_index = tissue.mean(axis=0)
    return (volume.grid.affine @ [*mean_index, 1])[:3]
