"""What each series of one study is taken for, and which are chosen."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from liftseg_med.sorting.choice import LEAST_COVERAGE, choose
from liftseg_med.sorting.contrast_agent import UNDECIDED, in_order_of_time, tell_apart
from liftseg_med.sorting.pictures import as_data_url
from liftseg_med.sorting.series import Certainty, Finding, Identity, Location, Series, Study
from liftseg_med.sorting.weighting import identify


class SortedSeries(NamedTuple):
    """A series without its voxels, and what it was taken for.

    Attributes:
        is_chosen: For the channel of its kind.
        enhancement: None unless its voxels were examined.
        picture: Of its middle slice, as a data URL; or empty.
    """

    key: str
    location: Location
    description: str
    images: int
    geometry: str
    finding: Finding
    is_chosen: bool
    enhancement: float | None
    picture: str


class SortedStudy(NamedTuple):
    """What became of a study.

    Attributes:
        series: In the order of time.
        why_empty: By each kind that was asked for and has no series.
        has_mri: Whether it is worth a row.
    """

    identity: Identity
    series: list[SortedSeries]
    why_empty: dict[str, str]
    has_mri: bool


def sort_study(study: Study, kinds: Sequence[str], measured: Mapping[str, float]) -> SortedStudy:
    """Choose a series for each of these kinds.

    Args:
        measured: The enhancement of series that an earlier run examined, by their keys.
    """
    series = in_order_of_time(study.series)
    findings = [identify(one) for one in series]
    scores: dict[str, float | None] = {}

    def measure(one: Series) -> float | None:
        scores[one.key] = measured[one.key] if one.key in measured else _enhancement(one)
        return scores[one.key]

    t1 = [at for at, finding in enumerate(findings) if finding.kind == "t1"]
    if t1 and {"t1", "t1c"} & {*kinds}:
        for at, told in zip(
            t1, tell_apart(series, [series[at] for at in t1], measure), strict=True
        ):
            findings[at] = _joined(findings[at], told)
    else:
        findings = [one._replace(kind=UNDECIDED) if one.kind == "t1" else one for one in findings]

    choices = choose(list(zip(series, findings, strict=True)), kinds)
    chosen = {id(choice.series) for choice in choices.values()}
    flaws = {id(one): flaw for choice in choices.values() for one, flaw in choice.passed_over}
    entries = []
    for one, finding in zip(series, findings, strict=True):
        why = f"{finding.why}. Not chosen: {flaws[id(one)]}" if id(one) in flaws else finding.why
        entry = SortedSeries(
            key=one.key,
            location=one.location,
            description=one.description,
            images=one.images,
            geometry=str(one.geometry or ""),
            finding=finding._replace(why=why),
            is_chosen=id(one) in chosen,
            enhancement=scores.get(one.key),
            picture=_picture(one, finding),
        )
        entries.append(entry)
    why_empty = {kind: choice.why_not for kind, choice in choices.items() if not choice.series}
    has_mri = any(one.parameters.modality == "MR" for one in series)
    return SortedStudy(study.identity, entries, why_empty, has_mri)


def _enhancement(series: Series) -> float | None:
    if not (series.read and series.geometry and series.geometry.coverage >= LEAST_COVERAGE):
        return None
    from liftseg_med.sorting.enhancement import enhancement  # slow to import

    try:
        return enhancement(series.read(0))
    except ValueError:
        return None


def _joined(weighting: Finding, agent: Finding) -> Finding:
    """As certain as the less certain of the two."""
    certainty = max(weighting.certainty, agent.certainty, key=list(Certainty).index)
    return Finding(agent.kind, certainty, f"{weighting.why}; {agent.why}", weighting.volume)


def _picture(series: Series, finding: Finding) -> str:
    most_weighted = int(np.argmax(series.b_values)) if series.b_values else 0
    pixels = series.middle_slice(most_weighted if finding.volume is None else finding.volume)
    return "" if pixels is None else as_data_url(pixels)
