"""The midsagittal plane, for comparing each voxel with the contralateral side.

Healthy brains are nearly symmetric, and so are most artifacts. Lesions are not.

A plane is three numbers in mm: its roll and its yaw, each as the distance by which the tilt moves
a point at RADIUS_MM, and its sideways shift from the brain's centroid.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import ndimage

from liftseg_med.morphology import Spacing, even_sample, smooth

SAMPLE_PLACES = 12_000
BLUR_MM = 3
RADIUS_MM = 60  # turns a tilt into the distance by which it moves the brain's edge
START_TILTS_MM = (-18, -9, 0, 9, 18)  # up to 17 degrees each way
STEPS_MM = (4, 2, 1, 0.5)


def find_midline(z: np.ndarray, brain: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Find the reflection under which a channel is most like itself.

    Args:
        z: A 3D channel as z-scores, whose last axis runs from left to right. It may hold NaN.
        brain: The brain mask, of the same shape.
        spacing: The voxel's size in mm.

    Returns:
        A 3 x 4 affine matrix that maps a voxel's index to the contralateral one, for `mirror`.
    """
    # Clipped so that no lesion dominates, and raised so that the brain's outline counts too.
    image = smooth((np.nan_to_num(z).clip(-2, 2) + 3) * brain, spacing, BLUR_MM)
    centroid_mm = np.argwhere(brain).mean(axis=0) * spacing
    points = np.array(np.unravel_index(even_sample(brain, SAMPLE_PLACES), brain.shape))
    values = image[tuple(points)]

    def asymmetry(plane: np.ndarray) -> float:
        reflection = _reflection(plane, centroid_mm, spacing)
        mirrored_points = reflection[:, :3] @ points + reflection[:, 3:]
        contralateral = ndimage.map_coordinates(image, mirrored_points, order=1)
        return float(np.abs(values - contralateral).sum())

    rolls = START_TILTS_MM if len(z) > 1 else (0,)  # a single axial slice shows no roll
    starts = [np.array([roll, yaw, 0.0]) for roll, yaw in product(rolls, START_TILTS_MM)]
    plane = min(starts, key=asymmetry)
    for step_mm in STEPS_MM:
        plane = _descend(asymmetry, plane, step_mm)
    return _reflection(plane, centroid_mm, spacing)


def mirror(image: np.ndarray, reflection: np.ndarray) -> np.ndarray:
    """Give each voxel the contralateral value, by a reflection that `find_midline` found."""
    return ndimage.affine_transform(image, reflection, order=1, mode="nearest")


def _reflection(plane: np.ndarray, centroid_mm: np.ndarray, spacing: Spacing) -> np.ndarray:
    """The 3 x 4 matrix that reflects voxel indices in a plane."""
    roll, yaw, shift = plane
    normal = np.array([roll, yaw, RADIUS_MM])
    normal /= np.linalg.norm(normal)
    householder = np.eye(3) - 2 * np.outer(normal, normal)
    translation = 2 * (normal @ centroid_mm + shift) * normal
    index_to_mm = np.column_stack([householder * spacing, translation])
    return index_to_mm / np.array(spacing)[:, None]


def _descend(cost: Callable[[np.ndarray], float], plane: np.ndarray, step_mm: float) -> np.ndarray:
    """Step one of the plane's three numbers at a time, until no step lowers the cost."""
    moves = step_mm * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    while True:
        best = np.argmin([cost(plane + move) for move in moves])
        if best == 0:  # the first move is to stay
            return plane
        plane = plane + moves[best]
