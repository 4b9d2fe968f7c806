"""The paper's own lifting: a window for each channel, and each channel one class."""

from collections.abc import Mapping

import numpy as np

from liftseg_med.lifting.scan import Scan

PERCENTILES = (80, 99.9)  # a lesion is among the brightest fifth of the brain


def lift(scan: Scan, channel_classes: Mapping[str, str]) -> dict[str, np.ndarray]:
    """Channels that name the same class multiply: it must show on all of them."""
    features = dict[str, np.ndarray]()
    for channel, name in channel_classes.items():
        feature = scan.window(channel, scan.channels[channel], *PERCENTILES, unit="percentile")
        features[name] = features.get(name, 1) * feature
    return features
