"""Splitting an image of scribbles into single scribbles, and finding what each says is wrong."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from liftseg_med import morphology
from liftseg_med.morphology import Spacing
from liftseg_med.review.spreading.evidence import Evidence
from liftseg_med.volume import BACKGROUND_SCRIBBLE, Box

REACH_MM = 60  # no scribble changes anything further away, unless it removes a lesion whole
REACH_AT_OUTLINE_MM = 36  # of one near the present outline, whose error is seldom that large
AT_OUTLINE_MM = 8
GAP_MM = 4  # pieces that meet when each grows by this much are one scribble
BEYOND_BRAIN_MM = 10  # how far a scribble outside the brain mask spreads there


class Change(IntEnum):
    ADD = 0
    REMOVE = 1
    RELABEL = 2


@dataclass(frozen=True)
class Scribble:
    """Voxels that were scribbled together, and that contradict the labels in one way.

    Attributes:
        change: What they call for.
        label: For RELABEL, the class.
        voxels: Their indices in the whole image, shaped (3, N).
        box: All that is within their reach.
    """

    change: Change
    label: int
    voxels: np.ndarray
    box: Box


@dataclass(frozen=True)
class Mistake:
    """A scribble against the labels, cropped to its box. All arrays but `support` are masks.

    Attributes:
        change: What the scribble calls for.
        seeds: Its voxels.
        source: The voxels that have such a label as these, and may be wrong too.
        target: Those that have the label that it calls for.
        support: How much the lifting speaks for that label, from 0 to 1.
    """

    change: Change
    seeds: np.ndarray
    source: np.ndarray
    target: np.ndarray
    support: np.ndarray


def split_scribbles(
    scribbles: np.ndarray, labels: np.ndarray, spacing: Spacing
) -> Iterator[Scribble]:
    """The parts of the scribbles that agree with the labels are left out."""
    voxels = np.array(np.nonzero(scribbles))
    drawn, present = scribbles[*voxels], labels[*voxels]
    is_class = drawn != BACKGROUND_SCRIBBLE
    yield from _pieces(voxels[:, is_class & (present == 0)], Change.ADD, 0, labels, spacing)
    yield from _pieces(voxels[:, ~is_class & (present > 0)], Change.REMOVE, 0, labels, spacing)
    is_misnamed = is_class & (present > 0) & (present != drawn)
    for label in np.unique(drawn[is_misnamed]).tolist():
        yield from _pieces(
            voxels[:, is_misnamed & (drawn == label)], Change.RELABEL, label, labels, spacing
        )


def mistake_of(scribble: Scribble, labels: np.ndarray, evidence: Evidence) -> Mistake:
    """From the labels and the evidence of the whole image."""
    own, maps = labels[scribble.box], evidence.maps[:, *scribble.box]
    seeds = np.zeros(own.shape, bool)
    seeds[*(scribble.voxels - [[span.start] for span in scribble.box])] = True
    if scribble.change == Change.REMOVE:
        return Mistake(scribble.change, seeds, own > 0, own == 0, 1 - maps.max(axis=0))
    if scribble.change == Change.RELABEL:
        source = np.isin(own, np.unique(own[seeds]))
        return Mistake(
            scribble.change, seeds, source, own == scribble.label, maps[scribble.label - 1]
        )

    allowed = evidence.brain[scribble.box]
    if not allowed[seeds].all():  # the brain mask may have cut the lesion off
        allowed = allowed | morphology.dilate(seeds & ~allowed, evidence.spacing, BEYOND_BRAIN_MM)
    return Mistake(scribble.change, seeds, allowed & (own == 0), own > 0, maps.max(axis=0))


def _pieces(
    voxels: np.ndarray, change: Change, label: int, labels: np.ndarray, spacing: Spacing
) -> Iterator[Scribble]:
    if not voxels.size:
        return
    within = voxels - voxels.min(axis=1, keepdims=True)
    mask = np.zeros(within.max(axis=1) + 1, bool)
    mask[*within] = True
    numbers, count = morphology.connected_components(morphology.dilate(mask, spacing, GAP_MM))
    for number in range(1, count + 1):
        own = voxels[:, numbers[*within] == number]
        is_new_lesion = not labels[_box_around(own, AT_OUTLINE_MM, spacing)].any()
        reach = REACH_MM if is_new_lesion else REACH_AT_OUTLINE_MM
        yield Scribble(change, label, own, _box_around(own, reach, spacing))


def _box_around(voxels: np.ndarray, margin_mm: float, spacing: Spacing) -> Box:
    margin = np.ceil(np.divide(margin_mm, spacing)).astype(int)
    start, stop = (voxels.min(axis=1) - margin).clip(min=0), voxels.max(axis=1) + 1 + margin
    return tuple(map(slice, start.tolist(), stop.tolist()))
