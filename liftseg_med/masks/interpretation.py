"""Deciding what the values of a user's mask stand for. docs/datasets.md gives the order of rules.

Each function raises ScanError where that would be a guess, and passes any warning to `warn`.
"""

from collections.abc import Callable, Collection

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.io.cohorts.naming_conventions import schemes_by_name
from liftseg_med.io.images.image import Image
from liftseg_med.io.patients import Source
from liftseg_med.masks.label_tables import names_beside
from liftseg_med.masks.legends import (
    Legend,
    legend_of_scheme,
    own_legend,
    stated_legend,
    whole_lesion_legend,
)
from liftseg_med.masks.reading import Mask
from liftseg_med.masks.segment_names import (
    by_known_names,
    classes_named,
    is_placeholder,
    known_name,
    legend_of_segments,
)
from liftseg_med.settings.label_schemes import (
    BACKGROUND,
    IGNORE,
    SCHEMES,
    describe_schemes,
    scheme_suits,
)
from liftseg_med.settings.schema import ScoreSettings, TruthSettings
from liftseg_med.settings.sections import LabelScheme

MOST_VALUES_NAMED = 8
BINARY = ({1}, {255})  # as programs save a mask of one kind
_NAME_IT = "Set segment_names to say what it is"

Warn = Callable[[str], None]


def legend_of_truth(mask: Mask, settings: TruthSettings, warn: Warn) -> Legend:
    reader = _Reader(mask, settings, "truth_labels", settings.truth_labels, warn)
    legend = reader.by_names_or_statement() or reader.by_family()
    # Without a scheme, a fit's classes say what 1, 2, ... stand for, and a patient may lack some.
    has_stated_classes = settings.fit is not None and settings.default_truth_labels is None
    if legend is None and not (has_stated_classes and reader.values == {1}):
        legend = reader.as_binary()
    return reader.checked(legend or stated_legend(settings))


def legend_of_other_labels(
    mask: Mask, method: str, truth: Legend | None, settings: ScoreSettings, warn: Warn
) -> Legend:
    """Another tool is taken to label as we do or as the truth does, if its values tell which."""
    setting = f"method_labels.{method}"
    reader = _Reader(mask, settings, setting, settings.method_labels.get(method), warn)
    legend = reader.by_names_or_statement() or reader.by_family() or reader.as_binary()
    if legend:
        return reader.checked(legend)

    # A truth that names its own values has no scheme for another file to follow.
    has_scheme = truth is not None and all(len(own) == 1 for own in truth.classes.values())
    candidates = [own_legend(settings), truth if truth and has_scheme else stated_legend(settings)]
    fitting = [one for one in candidates if reader.values <= one.classes.keys()]
    if len(fitting) > 1 and not fitting[0].agrees_with(fitting[1], reader.values):
        raise ScanError(
            f"{mask.image.source} may be labelled as our output ({fitting[0]}) or as the truth "
            f"({fitting[1]}). Set {setting} to its label scheme, or to a mapping."
        )
    return reader.checked((fitting or candidates)[0])


def legends_of_dataset(source: Source, settings: TruthSettings) -> list[Legend]:
    """Those that a file of this name may have."""
    schemes = _suiting(schemes_by_name(source.path), settings)
    return [legend_of_scheme(name, settings) for name in schemes]


def describe_reading(truth: Image, settings: TruthSettings) -> str:
    """How `legend_of_truth` will read a truth, as far as names tell without its values."""
    own_names = [known_name(segment, settings) for segment in truth.stored.segments or ()]
    names = own_names or names_beside(truth.source)
    named = {name: classes_named(name, settings) for name in names if name != IGNORE}
    if named and (truth.stored.segments or not settings.truth_labels):
        meanings = {name: " or ".join(sorted(own or ["not known"])) for name, own in named.items()}
        return "named: " + ", ".join(f"{name!r} is {meaning}" for name, meaning in meanings.items())
    family = _suiting(schemes_by_name(truth.source.path), settings)
    if settings.truth_labels or not family:
        return stated_legend(settings).origin
    if len(family) > 1:
        return f"the whole lesion alone, until truth_labels is {' or '.join(family)}"
    return family[0]


def legend_of_names(mask: Mask, settings: TruthSettings, warn: Warn) -> Legend | None:
    """From the names of a mask's segments. None if it has none, or none that we know."""
    source, segments = mask.image.source, by_known_names(mask, settings)
    classes = {name: classes_named(name, settings) for name in segments if name != IGNORE}
    unknown = [name for name, own in classes.items() if own is None]
    if len(unknown) == len(classes):
        return None

    legend = legend_of_segments(segments, settings, "its segments' names")
    undrawn = [name for name in legend.classes[0] if name != BACKGROUND]
    if unknown and undrawn:
        raise ScanError(_unknown_names(mask, unknown, settings))
    if unknown:
        warn(f"{source} has {_listed(unknown)}, which is no class and is left out. {_NAME_IT}")
    return legend


class _Reader:
    """The rules for one mask. Each gives None where it does not apply."""

    def __init__(
        self,
        mask: Mask,
        settings: TruthSettings,
        setting: str,
        stated: LabelScheme | None,
        warn: Warn,
    ) -> None:
        """`setting` is the name of the one that holds the `stated` scheme."""
        data = mask.volume.data
        self.mask = mask
        self.source = mask.image.source
        self.values: set[int] = set(np.unique(data[data > 0]).tolist())
        self.settings = settings
        self.setting = setting
        self.stated = legend_of_scheme(stated, settings) if stated else None
        self.warn = warn
        self.family = _suiting(schemes_by_name(self.source.path), settings)

    def by_names_or_statement(self) -> Legend | None:
        if self.stated and not self.mask.has_layers:
            return self._stated_or_named(self.stated)
        named = legend_of_names(self.mask, self.settings, self.warn)
        if named:
            self._warn_of_what_is_not_told_apart(named)
            return named
        return self._despite_unknown_names() if self.mask.segments else None

    def by_family(self) -> Legend | None:
        if len(self.family) == 1:
            return legend_of_scheme(self.family[0], self.settings)
        if not self.family:
            return None
        self.warn(
            f"{self.source} is of a dataset whose releases label differently, so only the whole "
            f"lesion is scored. Set {self.setting} to its own: {describe_schemes(self.family)}"
        )
        defined = {value for name in self.family for value in SCHEMES[name].classes}
        return whole_lesion_legend(sorted(defined), self.settings)

    def as_binary(self) -> Legend | None:
        if self.values not in BINARY:
            return None
        (value,) = self.values
        if len(self.settings.classes) > 1:
            self.warn(
                f"{self.source} holds only 0 and {value}, so it is taken as the whole lesion, and "
                f"no class is scored. If it shows one class, set {self.setting} to a mapping such "
                f"as {{{value}: {self.settings.classes[0]}}}"
            )
        return whole_lesion_legend([value], self.settings)

    def checked(self, legend: Legend) -> Legend:
        """Refuse a mask with a value that its legend does not define."""
        undefined = sorted(self.values - legend.classes.keys())
        if not undefined:
            return legend
        named = ", ".join(str(value) for value in undefined[:MOST_VALUES_NAMED])
        schemes = self.family or _suiting(SCHEMES, self.settings)
        fitting = [name for name in schemes if self.values <= SCHEMES[name].classes.keys()]
        choices = (
            f"to the scheme of your dataset ({describe_schemes(fitting)}), or " if fitting else ""
        )
        raise ScanError(
            f"{self.source} holds the value {named}, which is no label when it is read as "
            f"{legend.origin}. Set {self.setting} {choices}to a mapping from each value to its "
            f"class, as in {{{undefined[0]}: CLASS}}."
        )

    def _stated_or_named(self, stated: Legend) -> Legend:
        """Slicer numbers each file's segments anew, so its names win over a cohort's scheme."""
        try:
            named = legend_of_names(self.mask, self.settings, lambda _: None)
        except ScanError:
            named = None
        if named and named.agrees_with(stated, self.values):
            named = None  # only names that contradict the scheme matter
        if named and self.mask.is_from_slicer:
            self.warn(
                f"{self.source} is read by its segments' names ({named}), not as {stated.origin}"
            )
            return named

        told = [legend_of_scheme(name, self.settings) for name in self.family]
        if named:
            self.warn(f"{self.setting} contradicts the dataset's own labels: {named}. Unset it")
        elif told and not any(one.agrees_with(stated, self.values) for one in told):
            self.warn(
                f"{self.source} is read as {stated.origin}, but its dataset labels otherwise. "
                f"Check {self.setting}: {describe_schemes(self.family)}"
            )
        return stated

    def _despite_unknown_names(self) -> Legend | None:
        """None where the values may be read as if nothing named them."""
        segments, settings = self.mask.segments, self.settings
        names = [name for name in segments if name != IGNORE]
        are_placeholders = all(map(is_placeholder, names))
        if len(settings.classes) == 1 and (len(names) == 1 or are_placeholders):
            if len(names) > 1:
                self.warn(f"{self.source} has {_listed(names)}, all taken as {settings.classes[0]}")
            own = {settings.classes[0]: [value for name in names for value in segments[name]]}
            ignored = {IGNORE: segments.get(IGNORE, [])}
            return legend_of_segments(own | ignored, settings, settings.classes[0])
        if self.mask.is_from_dicom and len(names) == 1 and are_placeholders:
            self.warn(
                f"{self.source} has only {_listed(names)}, so it is taken as the whole lesion, and "
                f"no class is scored. {_NAME_IT}"
            )
            return whole_lesion_legend(segments[names[0]], settings)

        has_no_scheme = settings.default_truth_labels is None
        if self.mask.has_layers or not (are_placeholders or has_no_scheme):
            raise ScanError(_unknown_names(self.mask, names, settings))
        if self.values not in BINARY:
            self.warn(
                f"{self.source} names {_listed(names)}, and is read by its values. {_NAME_IT}"
            )
        return None

    def _warn_of_what_is_not_told_apart(self, legend: Legend) -> None:
        undrawn = [name for name in legend.classes[0] if name != BACKGROUND]
        if undrawn:
            self.warn(
                f"{self.source} has no segment for {' or '.join(undrawn)}, so no region with that "
                "is scored. If the patient has none, add an empty segment"
            )
        mixed = {" and ".join(legend.classes[value]) for value in self.values & {*legend.classes}}
        for classes in sorted(name for name in mixed if " and " in name):
            self.warn(f"{self.source} does not tell {classes} apart, or they overlap in it")


def _suiting(schemes: Collection[str], settings: TruthSettings) -> list[str]:
    return [name for name in schemes if scheme_suits(name, settings.scored_regions())]


def _unknown_names(mask: Mask, names: list[str], settings: TruthSettings) -> str:
    kind = "has layers with" if mask.has_layers and not mask.is_from_dicom else "has"
    return (
        f"{mask.image.source} {kind} the label {_listed(names)}, which is none of "
        f"{', '.join(settings.scored_regions())}. Rename it, or set segment_names, as in "
        f"{{{names[0]!r}: CLASS}} with one of these or background."
    )


def _listed(names: Collection[str]) -> str:
    return " and ".join(map(repr, list(names)[:MOST_VALUES_NAMED]))
