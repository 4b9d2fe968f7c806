"""What the values of the labels that are given to `score` stand for."""

from collections.abc import Callable

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.masks.interpretation import (
    legend_of_names,
    legend_of_other_labels,
    legends_of_dataset,
)
from liftseg_med.masks.label_map import LabelMap
from liftseg_med.masks.legends import Legend, own_legend, stated_legend
from liftseg_med.masks.reading import Mask
from liftseg_med.settings.schema import ScoreSettings

METHOD = "labels"  # under which the setting method_labels has their scheme
CLEARLY_MORE = 0.3  # of the voxels that both masks label


def legend_of_scored_labels(
    mask: Mask, truth: LabelMap, settings: ScoreSettings, warn: Callable[[str], None]
) -> Legend:
    """By their names or a stated scheme; else as our output, their dataset or the truth."""
    source, data = mask.image.source, mask.volume.data
    values = set(np.unique(data[data > 0]).tolist())
    if METHOD in settings.method_labels or mask.has_layers or values == {255}:
        return legend_of_other_labels(mask, METHOD, truth.legend, settings, warn)
    if named := legend_of_names(mask, settings, warn):
        return named

    own, stated = own_legend(settings), stated_legend(settings)
    has_scheme = all(len(classes) <= 1 for classes in truth.legend.classes.values())
    possible = [own, truth.legend if has_scheme else stated, *legends_of_dataset(source, settings)]
    fitting = [legend for legend in possible if values <= legend.classes.keys()]
    if not fitting:
        raise ScanError(
            f"{source} holds the label {max(values - own.classes.keys())}, which neither our "
            f"output ({own}) nor the truth has. Give its --scheme, or the labels first and the "
            "truth second."
        )
    if values == {1} and len(settings.classes) > 1:
        warn(
            f"{source} holds only 0 and 1, and 1 is {settings.classes[0]}. If it shows the whole "
            "lesion, only that region's row is right"
        )
        return own
    disputed = [n for n in values if not all(one.agrees_with(fitting[0], [n]) for one in fitting)]
    if not disputed:
        return fitting[0]

    # Read in a wrong scheme, whole classes change places, which no tool's errors resemble.
    shares = [_agreement(LabelMap(data, legend), disputed, truth) for legend in fitting]
    best = int(np.argmax(shares))
    chosen = best if shares[best] > shares[0] + CLEARLY_MORE else 0
    rivals = [n for n, one in enumerate(fitting) if not one.agrees_with(fitting[chosen], values)]
    if chosen or any(shares[0] < shares[n] + CLEARLY_MORE for n in rivals):
        warn(
            f"{source} may be numbered in more than one way, and is read as "
            f"{fitting[chosen].origin} ({fitting[chosen]}). Give its --scheme, or set "
            f"method_labels.{METHOD}"
        )
    return fitting[chosen]


def _agreement(labels: LabelMap, values: list[int], truth: LabelMap) -> float:
    """Of the voxels with these values within the truth, the share that can be the same class."""
    both = labels.select(values) & (truth.values > 0)
    pairs, counts = np.unique([labels.values[both], truth.values[both]], axis=1, return_counts=True)
    are_alike = [
        bool({*labels.legend.classes[own]} & {*truth.legend.classes[true]}) for own, true in pairs.T
    ]
    return float(counts @ np.array(are_alike) / max(counts.sum(), 1))
