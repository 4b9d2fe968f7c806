"""Healthy brains are nearly symmetric, and so are most artifacts. Lesions are not."""

from itertools import product

import numpy as np
from scipy import ndimage

from liftseg_med.morphology import Spacing, smooth

POINTS = 4000
BLUR_MM = 3
RADIUS_MM = 60  # turns a tilt into the distance by which it moves the brain's edge
START_TILTS_MM = (-18, -9, 0, 9, 18)  # up to 17 degrees each way
STEPS_MM = (4, 2, 1, 0.5)


def find_midline(z: np.ndarray, brain: np.ndarray, spacing: Spacing) -> np.ndarray:
    """The reflection under which a channel, given as z-scores, is most like itself.

    It is a 3 x 4 matrix that maps a voxel's index to that of its twin.
    """
    # Clipped so that no lesion dominates, and raised so that the brain's outline counts too.
    image = smooth((np.nan_to_num(z).clip(-2, 2) + 3) * brain, spacing, BLUR_MM)
    voxels = np.argwhere(brain)
    center = voxels.mean(axis=0) * spacing
    points = np.random.default_rng(0).choice(voxels, POINTS).T
    own = image[tuple(points)]

    def reflection(plane: np.ndarray) -> np.ndarray:
        """For a plane given as roll, yaw and sideways shift, each in mm."""
        normal = np.array([plane[0], plane[1], RADIUS_MM])
        normal /= np.linalg.norm(normal)
        linear = (np.eye(3) - 2 * np.outer(normal, normal)) * spacing
        in_mm = np.column_stack([linear, 2 * (normal @ center + plane[2]) * normal])
        return in_mm / np.array(spacing)[:, None]

    def mismatch(plane: np.ndarray) -> float:
        matrix = reflection(plane)
        twins = ndimage.map_coordinates(image, matrix[:, :3] @ points + matrix[:, 3:], order=1)
        return float(np.abs(own - twins).mean())

    rolls = START_TILTS_MM if len(z) > 1 else (0,)
    starts = (np.array([*tilts, 0.0]) for tilts in product(rolls, START_TILTS_MM))
    plane = min(starts, key=mismatch)
    for step in STEPS_MM:
        moves = step * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
        while best := int(np.argmin([mismatch(plane + move) for move in moves])):
            plane = plane + moves[best]
    return reflection(plane)


def mirror(image: np.ndarray, reflection: np.ndarray) -> np.ndarray:
    return ndimage.affine_transform(image, reflection, order=1, mode="nearest")
