"""The paper's own lifting: a window for each channel, and each channel one class."""

from collections.abc import Mapping

import numpy as np

from liftseg_med.lifting.scan import Scan

PERCENTILES = (80, 99.9)  # a lesion is among the brightest fifth of the brain


def lift(scan: Scan, channel_classes: Mapping[str, str]) -> dict[str, np.ndarray]:
    """Window each channel into the feature map of the class that it shows.

    The maps of channels that name the same class are multiplied: it must show on all of them.
    """
    maps: dict[str, np.ndarray] = {}
    for channel, class_name in channel_classes.items():
        windowed = scan.window(channel, scan.channels[channel], *PERCENTILES, unit="percentile")
        maps[class_name] = maps.get(class_name, 1) * windowed
    return maps
