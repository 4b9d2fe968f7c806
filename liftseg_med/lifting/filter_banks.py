"""The lifting `filters`: each class's map is a Gabor bank, a color threshold or a complement."""

from collections.abc import Mapping

import numpy as np

from liftseg_med.lifting.filters import color_map, complement_map, gabor_map
from liftseg_med.lifting.scan import Scan
from liftseg_med.settings.sections import Filter
from liftseg_med.volume import slice_axis


def lift(scan: Scan, filters: Mapping[str, Filter]) -> dict[str, np.ndarray]:
    """Apply each class's filter slice by slice, and then a window of the class's name."""
    axis = slice_axis(scan.spacing, scan.brain.shape)
    channels = {name: np.moveaxis(data, axis, 0) for name, data in scan.channels.items()}
    inside = np.moveaxis(scan.brain, axis, 0)
    reference = next(iter(channels))

    maps: dict[str, np.ndarray] = {}
    complements_last = sorted(filters, key=lambda name: filters[name].complement)
    for name in complements_last:
        bank = filters[name]
        if bank.gabor:
            feature = gabor_map(channels[bank.channel or reference], bank.gabor, bank.smooth)
        elif bank.ranges:
            thresholded = [channels[channel] for channel in bank.ranges]
            feature = color_map(thresholded, list(bank.ranges.values()), bank.smooth)
        else:
            others = list(maps.values()) or [np.zeros_like(channels[reference])]
            feature = complement_map(others, bank.smooth)
        maps[name] = scan.window(name, np.where(inside, feature, np.nan), 0, 1)
    return {name: np.moveaxis(feature, 0, axis) for name, feature in maps.items()}
