"""Where each frame of a series belongs: in which volume, and in which slice of it.

Each place across the stack must hold one frame of each volume. Whatever breaks that rule is either
no part of the image (a localizer, a phase, a copy) or a reason to refuse the series.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from statistics import median

import numpy as np

from liftseg_med.io.dicom.headers import Frame, Header, Plane
from liftseg_med.io.dicom.members import damaged
from liftseg_med.io.dicom.planes import EXPORT_AGAIN, axes_of, main_stack, rounding_mm

SAME_PLACE_MM = 0.1
SAME_ECHO_MS = 1  # GE's echo times vary a little from slice to slice
SAME_B = 30  # as do some scanners' b-values, in s/mm²
ROUNDING_SLICES = 0.1  # of the step between slices

Volume = list[Frame]  # in the order of the normal
PixelDigest = Callable[[Frame], Hashable]


@dataclass(frozen=True)
class Stack:
    """The volumes of a series. In a series of mosaics, each is one frame.

    Attributes:
        plane: Of all frames, with an orientation that is free of rounding.
        volumes: By echo time, and then as they were acquired.
        warnings: Worded to follow the source's name.
    """

    plane: Plane
    volumes: list[Volume]
    warnings: list[str]

    @property
    def is_tiled(self) -> bool:
        return self.volumes[0][0].is_tiled

    @cached_property
    def affine(self) -> np.ndarray:
        """From (column, row, slice) to LPS+ mm, were the slices evenly spaced along the normal."""
        positions = self._positions
        axes = axes_of(self.plane)
        extent = (positions[-1] - positions[0]) @ axes[:, 2]
        step = extent / (len(positions) - 1) if extent else self.volumes[0][0].thickness or 1
        affine = np.eye(4)
        affine[:3, :3] = axes * [*reversed(self.plane.spacing), step]
        affine[:3, 3] = positions[0]
        return affine

    @cached_property
    def places(self) -> np.ndarray:
        """Where each slice's first pixel really is, as (column, row, slice) of `affine`."""
        return np.linalg.solve(self.affine[:3, :3], (self._positions - self.affine[:3, 3]).T).T

    @property
    def is_sheared(self) -> bool:
        shifts_mm = np.abs(self.places[:, :2] * self.plane.spacing[::-1])
        return bool(shifts_mm.max() > rounding_mm(self.plane))

    @property
    def is_uneven(self) -> bool:
        step = np.linalg.norm(self.affine[:3, 2])
        offsets = np.abs(self.places[:, 2] - np.arange(len(self.places)))
        return bool(offsets.max() > max(ROUNDING_SLICES, SAME_PLACE_MM / step))

    @property
    def b_values(self) -> list[float] | None:
        """Of each volume. None unless one is diffusion-weighted."""
        values = [median(frame.b_value or 0 for frame in volume) for volume in self.volumes]
        directed = [volume[0].has_gradient for volume in self.volumes]
        if all(values) and any(directed):  # older GE scanners state the series' b at b = 0 too
            values = [
                b if is_directed else 0 for b, is_directed in zip(values, directed, strict=True)
            ]
        return values if any(values) else None

    @cached_property
    def _positions(self) -> np.ndarray:
        return np.array([frame.position for frame in self.volumes[0]])


def arrange(headers: Sequence[Header], pixel_digest: PixelDigest | None = None) -> Stack:
    """Place the frames of one series' files.

    Args:
        pixel_digest: Tells a frame's pixels. It is asked only where frames share a place, to find
            those that were sent twice under new UIDs.

    Raises:
        ValueError: Unless they make whole volumes.
    """
    for header in headers:
        if header.is_damaged:
            raise damaged(header.member)
    distinct = _without_copied_files(headers)
    if len(distinct) < distinct[0].stated_parts:
        raise ValueError("is a part of an image that is stored in several files. Name their folder")

    plane, frames = main_stack([frame for header in distinct for frame in header.frames])
    heights = np.array([frame.position for frame in frames]) @ axes_of(plane)[:, 2]
    places = _levels(heights, SAME_PLACE_MM)
    _check_gaps(frames, heights, places)
    volumes = _deal(frames, places, pixel_digest)
    _check_volumes_coincide(volumes, plane)
    return Stack(plane, volumes, _signs_of_more(distinct, volumes))


def _without_copied_files(headers: Sequence[Header]) -> list[Header]:
    if len({header.instance for header in headers}) == 1:
        return list(headers)  # some anonymizers give all one UID, and then only the pixels tell
    by_identity: dict[Hashable, Header] = {}
    for header in headers:
        frames = tuple(frame[1:] for frame in header.frames)  # all but the file
        by_identity.setdefault((header.instance or header.member, frames), header)
    return list(by_identity.values())


def _levels(values: Sequence[float] | np.ndarray, tolerance: float) -> list[int]:
    """The rank of each value among the distinct ones. Neighbors within `tolerance` are one."""
    distinct, indices = np.unique(values, return_inverse=True)
    ranks = np.cumsum(np.diff(distinct, prepend=distinct[0]) > tolerance)
    return ranks[indices].tolist()


def _check_gaps(frames: list[Frame], heights: np.ndarray, places: list[int]) -> None:
    """A wider step is a gap unless the slices on its sides are thicker too."""
    _, first_at = np.unique(places, return_index=True)
    steps = np.diff(heights[first_at])
    if len(steps) < 2:
        return
    thickness = np.array([frames[index].thickness for index in first_at])
    covered = (thickness[1:] + thickness[:-1]) / 2 if thickness.all() else np.ones(len(steps))
    usual = np.quantile(steps / covered, 0.25, method="lower") * covered
    stated = np.array([frames[index].stated_step for index in first_at[1:]])
    if thickness.all() and (stated >= covered).all():  # a smaller one may mean the space between
        usual = np.minimum(usual, stated)
    missing = np.floor(steps / usual - 0.6).clip(min=0).astype(int)
    if missing.any():
        first = int(np.flatnonzero(missing)[0])
        raise ValueError(
            f"lacks {_count(missing.sum(), 'slice')}: there is a gap of {steps[first]:.3g} mm "
            f"after slice {first + 1}, where others are {usual[first]:.3g} mm apart. {EXPORT_AGAIN}"
        )


def _deal(frames: list[Frame], places: list[int], pixel_digest: PixelDigest | None) -> list[Volume]:
    """Frames are of one volume if they have its echo time and b-value, and its turn among those."""
    echoes = _levels([frame.echo_ms for frame in frames], SAME_ECHO_MS)
    weights = _levels([frame.b_value or 0 for frame in frames], SAME_B)
    slices = max(places) + 1
    piles: dict[tuple[int, int], list[list[Frame]]] = defaultdict(
        lambda: [[] for _ in range(slices)]
    )
    for frame, echo, weight, place in zip(frames, echoes, weights, places, strict=True):
        piles[echo, weight][place].append(frame)

    volumes = []
    for (echo, _), by_place in piles.items():
        by_place = [sorted(pile, key=lambda frame: frame.order) for pile in by_place]
        if pixel_digest and max(map(len, by_place)) > 1:
            by_place = _without_repeats(by_place, pixel_digest)
        _check_counts(by_place, has_siblings=len(piles) > 1)
        _check_order(by_place)
        volumes += [(echo, list(volume)) for volume in zip(*by_place, strict=True)]
    volumes.sort(key=lambda pair: (pair[0], min(frame.order for frame in pair[1])))
    return [volume for _, volume in volumes]


def _without_repeats(by_place: list[list[Frame]], pixel_digest: PixelDigest) -> list[list[Frame]]:
    """Blank slices are alike in all volumes, so this holds only if it leaves whole volumes."""
    if _are_whole(by_place) and len({frame.member for frame in by_place[0]}) == 1:
        return by_place  # one file does not repeat itself
    middle = by_place[len(by_place) // 2]
    if _are_whole(by_place) and len({*map(pixel_digest, middle)}) == len(middle):
        return by_place

    in_file_order = sorted(chain(*by_place), key=lambda frame: (frame.member, frame.number))
    digests = {frame: pixel_digest(frame) for frame in in_file_order}
    distinct = [list({digests[frame]: frame for frame in pile}.values()) for pile in by_place]
    return distinct if _are_whole(distinct) else by_place


def _are_whole(by_place: list[list[Frame]]) -> bool:
    return len({*map(len, by_place)}) == 1


def _check_counts(by_place: list[list[Frame]], has_siblings: bool) -> None:
    if _are_whole(by_place):
        return
    counts = np.array([len(pile) for pile in by_place])
    if counts.min() == 1 and np.median(counts) == 1:
        raise ValueError(
            f"has several images that differ in the place of {_slices(counts > 1)}, and one in "
            "each other place. Remove those that do not belong"
        )
    frame = by_place[counts.argmax()][0]
    kind = f"b = {frame.b_value:g}" if frame.b_value is not None else f"{frame.echo_ms:g} ms echo"
    raise ValueError(
        f"is incomplete: {_count((counts.max() - counts).sum(), 'image')} missing"
        f"{f' of the {kind} volumes' * has_siblings}, at {_slices(counts < counts.max())}. "
        f"{EXPORT_AGAIN}"
    )


def _check_order(by_place: list[list[Frame]]) -> None:
    """The directions of one b-value are averaged, so it does no harm to confuse those."""
    is_tied = any(len({frame.order for frame in pile}) < len(pile) for pile in by_place)
    if is_tied and not by_place[0][0].b_value:
        raise ValueError(
            "has several images in each place, and no number that tells which are of one volume. "
            "Export it again, and let the anonymizer keep the instance numbers"
        )


def _check_volumes_coincide(volumes: list[Volume], plane: Plane) -> None:
    positions = np.array([[frame.position for frame in volume] for volume in volumes])
    apart_mm = np.linalg.norm(positions - positions[0], axis=-1).max()
    mosaics_move = volumes[0][0].is_tiled and len(volumes[0]) > 1
    if apart_mm > rounding_mm(plane) or mosaics_move:
        raise ValueError(
            "holds volumes that lie in different places. Put the files of one in a folder of their "
            "own, or convert it with dcm2niix"
        )


def _signs_of_more(headers: list[Header], volumes: list[Volume]) -> list[str]:
    """A missing end of the stack, or a missing volume, leaves no gap. But counts may tell."""
    present = sum(len(header.frames) for header in headers)
    stated = headers[0].stated_images
    # Where echoes are stored as series of their own, each states the count of all.
    if not volumes[0][0].is_tiled and stated > present > 1 and stated % present:
        return [f"has {present} images and states {stated}, so the first or last may be missing"]

    numbers = {header.instance_number for header in headers}
    skipped = max(numbers) - min(numbers) + 1 - len(numbers)
    files_a_volume = len({frame.member for frame in volumes[0]})
    is_numbered = len(numbers) == len(headers)
    if len(volumes) > 1 and is_numbered and 0 < skipped < len(numbers):
        lost, rest = divmod(skipped, files_a_volume)
        if not rest:
            return [f"has numbers that skip {_count(lost, 'volume')}, which may be missing"]
    return []


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * int(number != 1)}"


def _slices(is_meant: np.ndarray) -> str:
    numbers = np.flatnonzero(is_meant) + 1
    listed = ", ".join(map(str, numbers[:5])) + ", ..." * (len(numbers) > 5)
    return f"slice{'s' * (len(numbers) > 1)} {listed} of {len(is_meant)}"
