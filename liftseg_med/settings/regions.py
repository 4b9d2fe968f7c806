"""Which values make up each scored region, in our labels and in the truth."""

from dataclasses import dataclass

from liftseg_med.settings.label_schemes import BACKGROUND
from liftseg_med.settings.schema import TruthSettings


@dataclass(frozen=True)
class Region:
    """A class, or a union of classes.

    Attributes:
        name: As in the metrics table.
        labels: Its values in our labels. They hold 0 if it takes in the background.
        truth_values: Its values in the truth, or None if the truth does not tell it apart, as a
            mask with one value for the whole core does not tell necrosis from enhancement.
    """

    name: str
    labels: list[int]
    truth_values: list[int] | None

    @property
    def is_lesion(self) -> bool:
        return 0 not in self.labels


def regions_of(settings: TruthSettings) -> list[Region]:
    """Each class, then each of the setting `regions`."""
    members = {name: set(classes) for name, classes in settings.scored_regions().items()}
    classes_of_value = {0: {BACKGROUND}}
    for value, name in settings.truth_classes().items():
        classes_of_value[value] = members.get(name, {name})

    regions = []
    for name, classes in members.items():
        labels = [
            label for label, own in enumerate([BACKGROUND, *settings.classes]) if own in classes
        ]
        overlapping = [value for value, own in classes_of_value.items() if own & classes]
        told_apart = all(classes_of_value[value] <= classes for value in overlapping)
        regions.append(Region(name, labels, overlapping if told_apart else None))
    return regions


def nested_lesions(settings: TruthSettings) -> list[tuple[int, ...]]:
    """The labels of the whole lesion, and of each class and region within it, the largest first."""
    whole = tuple(range(1, len(settings.classes) + 1))
    parts = [tuple(region.labels) for region in regions_of(settings) if region.is_lesion]
    return sorted(dict.fromkeys([whole, *filter(None, parts)]), key=len, reverse=True)
