"""Voxels as the page and its history hold them: run-length encoded, so that a lesion is small."""

import numpy as np

Runs = list[int]  # the start, length and value of each run in turn, in the flattened volume


def runs_of(volume: np.ndarray, where: np.ndarray | None = None) -> Runs:
    """The volume's values at these voxels, or else at all that are not 0."""
    indices = np.flatnonzero(volume > 0 if where is None else where)
    values = volume.ravel()[indices].astype(int)
    is_first = (np.diff(indices, prepend=-2) != 1) | (np.diff(values, prepend=-1) != 0)
    firsts = np.flatnonzero(is_first)
    lengths = np.diff(firsts, append=len(indices))
    return np.column_stack([indices[firsts], lengths, values[firsts]]).ravel().tolist()


def painted(volume: np.ndarray, runs: Runs) -> np.ndarray:
    """A copy of the volume with these runs over it."""
    flat = volume.flatten()
    for start, length, value in zip(runs[::3], runs[1::3], runs[2::3], strict=True):
        flat[start : start + length] = value
    return flat.reshape(volume.shape)
