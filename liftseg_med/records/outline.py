"""How a patient's truth lies on their scans, which tells whether it can be right."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OnChannel:
    """In z-scores of healthy brain. The first three are 0 for an empty outline.

    Attributes:
        inside: The outline's median.
        edge: The step from just outside it to just inside.
        unusual: How many times further from 0 it lies than the rest of the brain, in the mean.
        darkest_left: Of the large patches that are not outlined.
        brightest_left: Likewise.
    """

    inside: float
    edge: float
    unusual: float
    darkest_left: float
    brightest_left: float


@dataclass(frozen=True)
class Outline:
    """Of all classes together. Ignored voxels count for nothing.

    Attributes:
        channels: By name, those that the patient has.
        brain_share: How much of the brain its largest class fills.
        skipped: The volume of empty slices between slices that are outlined alike, over its own.
        cut: The largest flat end beyond which the lesion goes on, over its widest cross-section.
    """

    channels: dict[str, OnChannel]
    brain_share: float
    skipped: float
    cut: float
