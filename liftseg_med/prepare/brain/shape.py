"""The mean shape of a brain, and laying it over a guess of one.

The shape is an array of each point's probability of being brain, at SHAPE_MM and with its origin
in the middle. Points are in mm toward the top, the front and the right, shaped (3, N).
"""

import numpy as np
from scipy import ndimage, optimize

from liftseg_med.prepare.brain.lattice import CELL_MM

SHAPE_MM = 5
RADIUS_MM = 60  # turns a change of the matrix into the distance by which it moves the surface
STIFFNESS = 0.4  # the cost of each such mm, against that of a point's error
SPARSENESS = 3  # every so many cells along each axis are compared


def place_shape(shape: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The affine 3 x 4 matrix from a guess's points to the shape's, under which they agree best.

    Only the guess's own extent is compared, so a brain that is partly out of view fits too.
    """
    sparse = guess[::SPARSENESS, ::SPARSENESS, ::SPARSENESS]
    near = ndimage.maximum_filter(sparse, 5) > 0.5
    points = np.argwhere(near).T * SPARSENESS * CELL_MM
    values = sparse[near]
    center = np.array(ndimage.center_of_mass(guess + 1e-6)) * CELL_MM

    def matrix_of(changes: np.ndarray) -> np.ndarray:
        linear = np.eye(3) + changes[:9].reshape(3, 3) / RADIUS_MM
        return np.column_stack([linear, changes[9:] - linear @ center])

    def errors(changes: np.ndarray) -> np.ndarray:
        differences = sample_shape(shape, moved(matrix_of(changes), points)) - values
        return np.append(differences, STIFFNESS * changes[:9])

    best = optimize.least_squares(errors, np.zeros(12), ftol=1e-3, x_scale=10, max_nfev=15)
    return matrix_of(best.x)


def moved(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return matrix[:, :3] @ points + matrix[:, 3:]


def shape_on_cells(shape: np.ndarray, matrix: np.ndarray, cells: tuple[int, ...]) -> np.ndarray:
    """The shape as `place_shape` laid it over a guess with so many cells along each axis."""
    middle = (np.array(shape.shape) - 1) / 2
    linear, offset = matrix[:, :3] * CELL_MM / SHAPE_MM, matrix[:, 3] / SHAPE_MM + middle
    return ndimage.affine_transform(shape, linear, offset, cells, order=1)


def sample_shape(shape: np.ndarray, points: np.ndarray) -> np.ndarray:
    middle = (np.array(shape.shape)[:, None] - 1) / 2
    return ndimage.map_coordinates(shape, points / SHAPE_MM + middle, float, order=1)
