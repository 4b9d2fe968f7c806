"""What each value of a mask stands for, in terms of a preset's classes."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from liftseg_med.settings.label_schemes import BACKGROUND, IGNORE, SCHEMES
from liftseg_med.settings.schema import TruthSettings
from liftseg_med.settings.sections import LabelScheme


@dataclass(frozen=True)
class Legend:
    """The meaning of a mask's values.

    Attributes:
        classes: For each value, 0 too, the classes that its voxels may be. There are several where
            the mask does not tell them apart, and none for voxels that are to be ignored.
        origin: In words, as in "read as ...".
        scheme: The name of its label scheme, if it comes from one.
    """

    classes: dict[int, list[str]]
    origin: str
    scheme: str | None = None

    def values_of(self, region: Collection[str]) -> list[int] | None:
        """The values that make up a union of classes, or None if the mask does not tell it apart.

        A mask with one value for a tumor's core does not tell necrosis from enhancement.
        """
        values = [value for value, own in self.classes.items() if set(own) & set(region)]
        is_told_apart = all(set(self.classes[value]) <= set(region) for value in values)
        return values if is_told_apart else None

    @property
    def lesion_values(self) -> list[int]:
        return [value for value, own in self.classes.items() if own and BACKGROUND not in own]

    @property
    def ignored_values(self) -> list[int]:
        return [value for value, own in self.classes.items() if not own]

    def agrees_with(self, other: "Legend", values: Iterable[int]) -> bool:
        """Whether both define these values, and each can be the same class under both."""
        return all(
            set(self.classes.get(value, ())) & set(other.classes.get(value, ()))
            or self.classes.get(value) == other.classes.get(value) == []
            for value in values
        )

    def __str__(self) -> str:
        meanings = {value: " or ".join(own) or "ignored" for value, own in self.classes.items()}
        return ", ".join(f"{value} {meaning}" for value, meaning in meanings.items() if value)


def legend_of_scheme(scheme: LabelScheme | None, settings: TruthSettings) -> Legend:
    """From a scheme's name or a mapping. Without either, the mask is labelled like our output."""
    if scheme is None:
        return _legend(dict(enumerate(settings.classes, start=1)), settings, "the preset's classes")
    if isinstance(scheme, str):
        return _legend(SCHEMES[scheme].classes, settings, scheme, scheme)
    return _legend(scheme, settings, str(scheme))


def own_legend(settings: TruthSettings) -> Legend:
    """Of our labels."""
    return legend_of_scheme(None, settings)


def stated_legend(settings: TruthSettings) -> Legend:
    """Of a truth, by the settings alone."""
    return legend_of_scheme(settings.truth_labels or settings.default_truth_labels, settings)


def whole_lesion_legend(values: Iterable[int], settings: TruthSettings) -> Legend:
    """For a mask that tells lesion from background, and no more."""
    classes = {0: [BACKGROUND]} | dict.fromkeys(values, settings.classes)
    return Legend(classes, "the whole lesion")


def _legend(
    names: Mapping[int, str], settings: TruthSettings, origin: str, scheme: str | None = None
) -> Legend:
    members: dict[str, list[str]] = {IGNORE: []} | settings.scored_regions()
    classes = {value: members.get(name, [name]) for value, name in names.items()}
    return Legend({0: [BACKGROUND]} | classes, origin, scheme)
