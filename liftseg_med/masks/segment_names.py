"""From the names that a mask gives its segments to a preset's classes.

Segments may overlap, as Slicer's layers and nnU-Net's regions do. A voxel is then what all of its
segments have in common, and not what the other segments hold: in "whole tumor" but not in "tumor
core" is edema.
"""

import re
from collections.abc import Collection, Mapping

from liftseg_med.io.cohorts.aliases import normalize_title
from liftseg_med.io.images.slicer import Segment
from liftseg_med.masks.legends import Legend
from liftseg_med.masks.reading import Mask
from liftseg_med.settings.label_schemes import BACKGROUND, IGNORE
from liftseg_med.settings.schema import TruthSettings

# Whole names, as `_spelling` gives them. A name's own class or region wins over any of these.
SYNONYMS = {
    "necrosis": "necro(sis|tic)(tumor)?(core)?|ncr|netc?|ncrnet|nc|cyst(ic(component)?)?|cc"
    "|(necro(sis|tic)(and)?)?nonenhancing(tumor)?(core)?",
    "edema": "(peritumoral|perilesional|vasogenic)?edema|ed|snfh",
    "enhancing": "(gd|contrast)?enhancing(tumor|tissue)?(core)?|enhancement|et",
    "tumor_core": "core|tc",
    "whole_tumor": "wt|completetumor",
    "infarct": "(acute)?(ischemic)?(infarct(ion)?|stroke)(lesion)?|acutelesion|lesionacute",
    BACKGROUND: "bg|healthy|normal|notlesion|(resection)?cavity|rc",
}
WHOLE_LESION = "(whole)?(lesion|tumor)s?|foreground"
PLACEHOLDER = r"(segment|label|class)?\d*"  # as programs name what the user has not

Segments = Mapping[str, Collection[int]]  # the values of each, by its name


def is_placeholder(name: str) -> bool:
    return re.fullmatch(PLACEHOLDER, normalize_title(name)) is not None


def classes_named(name: str, settings: TruthSettings) -> frozenset[str] | None:
    """The classes that a segment's name stands for, or None if it is unknown."""
    members = settings.scored_regions() | {BACKGROUND: [BACKGROUND]}
    own_names = {_spelling(own): own for own in members}
    own_names |= {_spelling(given): own for given, own in settings.segment_names.items()}
    spelling = _spelling(name)
    for word in (spelling, spelling.rstrip("0123456789")):  # Slicer numbers a name that repeats
        if word in own_names:
            return frozenset(members[own_names[word]])
        for own, synonyms in SYNONYMS.items():
            if own in members and re.fullmatch(synonyms, word):
                return frozenset(members[own])
        if re.fullmatch(WHOLE_LESION, word):
            return frozenset(settings.classes)
    alternatives = frozenset(name.split("_or_"))  # as we name a label of several classes
    return alternatives if alternatives <= {*settings.classes} else None


def known_name(segment: Segment, settings: TruthSettings) -> str:
    """The first of its aliases that stands for classes, or else its name."""
    return next((one for one in segment.aliases if classes_named(one, settings)), segment.name)


def by_known_names(mask: Mask, settings: TruthSettings) -> dict[str, list[int]]:
    """The values of a mask's segments, each under its `known_name`."""
    known = {one.name: known_name(one, settings) for one in mask.image.stored.segments or ()}
    segments: dict[str, list[int]] = {}
    for name, values in mask.segments.items():
        segments.setdefault(known.get(name, name), []).extend(values)
    return segments


def legend_of_segments(segments: Segments, settings: TruthSettings, origin: str) -> Legend:
    """Segments of unknown names count as not drawn.

    A class that no segment holds may lie anywhere outside them, and so cannot be scored.
    """
    values_by_classes: dict[frozenset[str], set[int]] = {}
    for name, values in segments.items():
        classes = classes_named(name, settings)
        if classes:
            values_by_classes.setdefault(classes, set()).update(values)

    everything = frozenset([BACKGROUND, *settings.classes])
    meanings = {}
    for value in sorted({0}.union(*segments.values())):
        inside = [classes for classes, values in values_by_classes.items() if value in values]
        possible = everything.intersection(*inside) or frozenset().union(*inside)
        for classes, values in values_by_classes.items():
            if value not in values and BACKGROUND not in classes:
                possible = possible - classes or possible
        meanings[value] = [name for name in (BACKGROUND, *settings.classes) if name in possible]
    ignored: dict[int, list[str]] = {value: [] for value in segments.get(IGNORE, ())}
    return Legend(meanings | ignored, origin)


def _spelling(name: str) -> str:
    return normalize_title(name).replace("tumour", "tumor").replace("oedema", "edema")
