"""Which frames of a series make up its image, and the plane that they share."""

from collections import Counter

import numpy as np

from liftseg_med.io.dicom.headers import Content, Frame, Plane

EXPORT_AGAIN = "Export the whole series again"

OTHER_STACK = 0.05  # of a direction cosine, or 3 degrees; within it, a slice is meant for the stack
MOST_GUIDES = 0.25  # unmarked localizers, as a share of the stack's frames
# Rounding in the headers, which moves a pixel by no more than the larger of these.
ROUNDING_MM = 0.3
ROUNDING_PIXELS = 0.5
PARALLEL = 0.95  # the cosine between two normals


def main_stack(frames: list[Frame]) -> tuple[Plane, list[Frame]]:
    """Without localizers, phases and maps. Raises ValueError unless the others are parallel."""
    content = min(frame.content for frame in frames)
    placed = [frame for frame in frames if frame.content == content and frame.plane]
    unplaced = [frame for frame in frames if frame.content == content and not frame.plane]
    if not placed:
        raise ValueError(
            "has no gray-scale image that states its position, orientation and pixel size. Name a "
            "scan, exported with these tags"
        )
    if unplaced and content != Content.GUIDE:
        raise ValueError(
            f"has an image{unplaced[0].member.in_messages} that does not state its position, "
            f"orientation or pixel size. {EXPORT_AGAIN}"
        )

    counts = Counter(frame.plane for frame in placed if frame.plane)
    commonest = max(counts, key=lambda one: sum(n for p, n in counts.items() if _alike(one, p)))
    alike = {plane: count for plane, count in counts.items() if _alike(commonest, plane)}
    others = counts.total() - sum(alike.values())
    if others > max(MOST_GUIDES * sum(alike.values()), 3) or others >= sum(alike.values()):
        raise ValueError(
            "holds images of several orientations or sizes, which make no one volume. Name "
            "another series, or put the files of one stack in a folder of their own"
        )

    plane = _median_plane(alike)
    astray_mm = max(_corner_shift_mm(plane, other) for other in alike)
    if astray_mm > rounding_mm(plane):
        raise ValueError(
            f"has slices that are not parallel: a corner of one is {astray_mm:.2g} mm out of "
            "place. Name another series"
        )
    stacked = [frame for frame in placed if frame.plane in alike]
    for frame in placed:
        if frame.plane not in alike and _continues(frame, stacked, plane):
            raise ValueError(
                f"has a slice{frame.member.in_messages} of another size or tilt than those beside "
                f"it. {EXPORT_AGAIN}"
            )
    return plane, stacked


def _continues(odd: Frame, stacked: list[Frame], plane: Plane) -> bool:
    """Whether a frame lies where the stack lacks a slice, or just past its end: so no localizer."""
    assert odd.plane
    normal = axes_of(plane)[:, 2]
    heights = np.unique(np.round([frame.position for frame in stacked] @ normal, 1))
    if len(heights) < 2 or abs(axes_of(odd.plane)[:, 2] @ normal) < PARALLEL:
        return False
    center = odd.position + _edges(odd.plane).sum(axis=0) / 2
    steps = np.abs(heights - center @ normal).min() / np.median(np.diff(heights))
    return bool(0.6 < steps < 1.4)


def _alike(one: Plane, other: Plane) -> bool:
    cosines = zip(one.orientation, other.orientation, strict=True)
    sizes = zip(one.spacing, other.spacing, strict=True)
    return (
        (one.rows, one.columns) == (other.rows, other.columns)
        and all(abs(a - b) < OTHER_STACK for a, b in cosines)
        and all(abs(a / b - 1) < OTHER_STACK for a, b in sizes)
    )


def _median_plane(counts: dict[Plane, int]) -> Plane:
    """With directions of unit length and at right angles, which rounded ones are not."""
    values = np.repeat([p.orientation + p.spacing for p in counts], list(counts.values()), axis=0)
    middle = np.median(values, axis=0)
    left, stretch, right = np.linalg.svd(middle[:6].reshape(2, 3), full_matrices=False)
    if np.abs(stretch - 1).max() > OTHER_STACK:
        raise ValueError(f"states an orientation that cannot be. {EXPORT_AGAIN}")
    orientation = tuple((left @ right).ravel().tolist())
    return next(iter(counts))._replace(spacing=tuple(middle[6:].tolist()), orientation=orientation)


def axes_of(plane: Plane) -> np.ndarray:
    """As columns: along a row, along a column, and the normal."""
    along_row, along_column = plane.orientation[:3], plane.orientation[3:]
    return np.array([along_row, along_column, np.cross(along_row, along_column)]).T


def _edges(plane: Plane) -> np.ndarray:
    """As rows: from the first corner along a whole row, and along a whole column."""
    lengths = np.multiply(plane.spacing[::-1], [plane.columns, plane.rows])
    return np.reshape(plane.orientation, (2, 3)) * lengths[:, None]


def _corner_shift_mm(one: Plane, other: Plane) -> float:
    shifts = _edges(one) - _edges(other)
    return float(np.linalg.norm([*shifts, shifts.sum(axis=0)], axis=1).max())


def rounding_mm(plane: Plane) -> float:
    return max(ROUNDING_MM, ROUNDING_PIXELS * min(plane.spacing))
