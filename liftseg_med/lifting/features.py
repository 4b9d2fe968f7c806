"""A patient's feature maps, as the solver gets them."""

from dataclasses import dataclass

import numpy as np

from liftseg_med.volume import Box


@dataclass(frozen=True)
class Features:
    """Feature maps, cropped to the part of the reference's grid where any is above 0.

    Attributes:
        names: The class of each map, in the order of the labels. A last one may be "background".
        maps: float32 in [0, 1], shaped (K, D, H, W).
        domain: The brain mask within the crop, shaped (D, H, W).
        box: Where the crop lies in the reference's grid.
    """

    names: list[str]
    maps: np.ndarray
    domain: np.ndarray
    box: Box
