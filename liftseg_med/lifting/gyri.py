"""A signature of a brain's gyri, which is much the same at each visit and in any pose.

The gyri are sampled in the brain's own frame: its center, its midline and its long axis. The signs
of fixed random sums of these samples are the signature. The share of bits in which two signatures
agree follows the correlation of their samples.

Models store signatures, so nothing that goes into one may change.
"""

import hashlib
from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from liftseg_med import morphology
from liftseg_med.learner.coarse_grid import CoarseGrid
from liftseg_med.learner.inputs import Image

BITS = 1024
DETAIL_MM = (1.5, 4)  # the band of gyri, in which no two brains are alike
DEPTH_MM = (6, 28)  # between the surface and the ventricles
CORE_MM = 20  # deeper blocks count fully for the frame, and a brainstem or a loose mask hardly
FEWEST_SAMPLES = 2 * BITS
# Toward the top, the front and the right, without the fissure that all brains have.
LATTICE_MM = (range(-35, 56, 5), range(-80, 81, 5), [*range(-62, -7, 6), *range(8, 63, 6)])

# The midline is found well. The rest of the frame shifts a little with what the mask covers.
PITCHES = (-7.5, -5, -2.5, 0, 2.5, 5, 7.5)  # in degrees
SHIFTS_MM = (-2, 0, 2)
SAME_HEAD_SHARE = 0.69  # of the bits. Two visits share over 0.72, and two persons under 0.66


class Gyri:
    """Of each channel of an image. A slab or a picture has too few for a signature."""

    def __init__(self, image: Image) -> None:
        grid = CoarseGrid.of(image)
        inside = morphology.downsample(image.mask, grid.factors) > 0.5
        depth = morphology.depth(np.pad(inside, 1), grid.spacing)[1:-1, 1:-1, 1:-1]
        self._spacing = np.array(grid.spacing)
        self._details = [
            _detail(morphology.downsample(channel, grid.factors), depth, grid)
            for channel in image.channels
        ]
        self._is_solid = bool((depth > DEPTH_MM[0]).any())
        if self._is_solid:
            self._center, self._axes = _frame(depth, grid, image)

    def signature(self, channel: int) -> str | None:
        """As hexadecimal digits."""
        return self._signature(channel, 0, 0, 0)

    def in_nearby_poses(self, channel: int) -> list[str]:
        """Among these is one like the signature of any other scan of this head."""
        poses = product(PITCHES, SHIFTS_MM, SHIFTS_MM)
        return [found for pose in poses if (found := self._signature(channel, *pose))]

    def _signature(self, channel: int, pitch: float, up: float, forward: float) -> str | None:
        if not self._is_solid:
            return None
        axes = Rotation.from_rotvec(pitch * self._axes[2], degrees=True).apply(self._axes)
        points_mm = (_LATTICE + np.array([up, forward, 0])) @ axes + self._center
        indices = (points_mm / self._spacing).T
        samples = ndimage.map_coordinates(self._details[channel], indices, order=1)
        if np.count_nonzero(samples) < FEWEST_SAMPLES:
            return None
        sums = np.bincount(_RANDOM % BITS, np.where(_RANDOM & BITS, samples, -samples), BITS)
        return np.packbits(sums > 0).tobytes().hex()


def likeness(poses: Sequence[str], signature: str | None) -> float:
    """The largest share of bits in which a pose agrees with the signature; 0 without either."""
    if not poses or signature is None:
        return 0
    own = int(signature, 16)
    return 1 - min((int(pose, 16) ^ own).bit_count() for pose in poses) / BITS


def _detail(channel: np.ndarray, depth: np.ndarray, grid: CoarseGrid) -> np.ndarray:
    """Of even strength everywhere, so that no lesion outweighs the gyri."""
    inside = (depth > 0).astype(np.float32)

    def blurred(volume: np.ndarray, mm: float) -> np.ndarray:
        return grid.blur(volume * inside, mm) / (grid.blur(inside, mm) + 1e-3)

    fine, wide = (blurred(channel.clip(-3, 3), mm) for mm in DETAIL_MM)
    detail = (fine - wide) / np.sqrt(blurred((fine - wide) ** 2, 8) + 1e-4)
    # All brains have gray matter above white, so what goes with depth tells nothing.
    layers = depth.astype(int)
    usual = np.bincount(layers.ravel(), detail.ravel()) / np.bincount(layers.ravel()).clip(min=1)
    return (detail - usual[layers]) * ((depth > DEPTH_MM[0]) & (depth < DEPTH_MM[1]))


def _frame(depth: np.ndarray, grid: CoarseGrid, image: Image) -> tuple[np.ndarray, np.ndarray]:
    """The brain's center in mm from the first block, and its three axes as rows."""
    points = np.argwhere(depth > 0) * grid.spacing
    weights = depth[depth > 0].clip(max=CORE_MM).astype(float)
    first_block = np.subtract(grid.spacing, image.spacing) / 2
    center = np.average(points, 0, weights) + first_block
    center = (center + image.reflection @ [*center, 1]) / 2 - first_block

    onto_midline = (np.eye(3) + image.reflection[:, :3]) / 2
    right = (np.eye(3) - onto_midline)[2]
    right /= np.linalg.norm(right)
    offsets = (points - center) @ onto_midline
    front = np.linalg.eigh(offsets.T * weights @ offsets).eigenvectors[:, -1]
    front *= np.copysign(1, front[1])
    return center, np.array([np.cross(front, right), front, right])


_LATTICE = np.array(list(product(*LATTICE_MM)), float)
# From a hash, since NumPy does not promise to keep its random streams.
_RANDOM = np.frombuffer(hashlib.shake_128(b"gyri").digest(2 * len(_LATTICE)), "<u2")
