"""Whether a lesion lies where a channel ends."""

from collections.abc import Iterable, Iterator

import numpy as np

from liftseg_med import morphology
from liftseg_med.lifting.scan import Scan
from liftseg_med.prepare.brain.mask import MOST_MISSED
from liftseg_med.volume import bounding_box

LEAST_MISSED = 0.01  # of the brain; the edges of stripped channels differ by less
RIM_MM = 5  # and they differ within this depth
NEAR_MM = 4
LEAST_NEAR_ML = 1


def cut_short(scan: Scan, maps: Iterable[np.ndarray]) -> Iterator[str]:
    """A warning of each channel that misses a little brain, if that is beside the lesion.

    Routine scans often miss the top or the bottom. One that misses much has been warned of.
    """
    lesion = scan.brain & np.any([feature > 0.5 for feature in maps], axis=0)
    if not lesion.any():
        return
    box = bounding_box(lesion, np.divide(NEAR_MM + RIM_MM, scan.spacing))
    for name, channel in scan.channels.items():
        missed = np.isnan(channel) & scan.brain
        if not LEAST_MISSED < missed.sum() / scan.brain.sum() <= MOST_MISSED:
            continue
        near = missed[box] & morphology.dilate(lesion[box], scan.spacing, NEAR_MM)
        near &= morphology.erode(scan.brain[box], scan.spacing, RIM_MM)
        if near.sum() * np.prod(scan.spacing) / 1000 > LEAST_NEAR_ML:
            yield f"the lesion reaches the end of {name}, so its volume may be cut short"
