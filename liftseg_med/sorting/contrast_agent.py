"""Which of a study's T1 series came after the contrast agent.

The agent stays for longer than a study lasts, so all that follows an enhanced series is enhanced.
Its tag is trusted only where it parts the study in that way: some scanners set it in every series,
and many never do.
"""

import re
from collections.abc import Callable, Sequence

from liftseg_med.sorting import descriptions
from liftseg_med.sorting.series import LIKELY, SURE, UNSURE, Finding, Series
from liftseg_med.sorting.weighting import is_reformat

# Of `enhancement`; docs/accuracy.md has what it measures with and without an agent.
MOST_WITHOUT = 0.09
LEAST_WITH = 0.2
UNDECIDED = "T1, with or without contrast agent"

_NO_AGENT = re.compile(r"(no|none|n/?a|nein|non|ohne|without|nativ)\b.*|[\W0]*")

Measure = Callable[[Series], float | None]


def in_order_of_time(series: Sequence[Series]) -> list[Series]:
    """By their numbers where times are missing or alike."""
    are_timed = all(one.parameters.time for one in series)

    def moment(one: Series) -> tuple[str, float]:
        number = one.location.number
        return one.parameters.time * are_timed, int(number) if number.isdigit() else 0

    return sorted(series, key=moment)


def tell_apart(study: Sequence[Series], t1: Sequence[Series], measure: Measure) -> list[Finding]:
    """For each of the `t1` series of a study: "t1", "t1c", or UNDECIDED.

    `measure` gives a series' `enhancement`. It is slow, and is asked only where tags cannot tell.
    """
    originals = in_order_of_time([one for one in t1 if not is_reformat(one)] or t1)
    by_tags = _by_tags(study, originals)
    if by_tags:
        return [by_tags(one) for one in t1]

    scores = [measure(one) for one in originals]
    findings = {id(one): _by_voxels(originals, scores, at) for at, one in enumerate(originals)}
    # A reformat may be made at any time. It matters only if no original is enhanced.
    is_settled = any(finding.kind == "t1c" for finding in findings.values())
    unexamined = Finding(UNDECIDED, UNSURE, "a reformat, which was not examined")
    return [
        findings.get(id(one))
        or (unexamined if is_settled else _by_voxels([one], [measure(one)], 0))
        for one in t1
    ]


def _names_agent(series: Series) -> bool:
    return not _NO_AGENT.fullmatch(series.parameters.agent.casefold())


def _by_tags(study: Sequence[Series], t1: list[Series]) -> Callable[[Series], Finding] | None:
    named = [_names_agent(one) for one in t1]
    is_selective = any(not _names_agent(one) for one in study if one.geometry)
    if not (any(named) and is_selective and named == sorted(named)):
        return None

    def finding(series: Series) -> Finding:
        if _names_agent(series):
            return Finding("t1c", SURE, "it names a contrast agent")
        return Finding("t1", SURE, "it names no contrast agent, and later series do")

    return finding


def _by_voxels(t1: list[Series], scores: list[float | None], at: int) -> Finding:
    """For the one at this place in the order of time."""
    series, score = t1[at], scores[at]
    enhanced_before = [one for one, its in zip(t1[:at], scores, strict=False) if _is_high(its)]
    plain_after = [
        one for one, its in zip(t1[at + 1 :], scores[at + 1 :], strict=True) if _is_low(its)
    ]
    called = _as_called(series)
    if _is_high(score):
        if called == "t1" and any(map(_is_high, scores[at + 1 :])):  # such as by a hemorrhage
            return Finding("t1", UNSURE, "it has bright spots, but is called native and came first")
        is_confirmed = any(map(_is_low, scores[:at])) or called == "t1c" or _names_agent(series)
        certainty = UNSURE if plain_after else SURE if is_confirmed else LIKELY
        return Finding("t1c", certainty, "its vessels are bright")
    if _is_low(score):
        certainty = UNSURE if enhanced_before else LIKELY if called == "t1c" else SURE
        return Finding("t1", certainty, "its vessels are not bright")
    if enhanced_before:
        return Finding("t1c", LIKELY, f"it came after {enhanced_before[0].name}, which is enhanced")
    if plain_after:
        return Finding("t1", LIKELY, f"it came before {plain_after[0].name}, which is not enhanced")
    return _without_clear_voxels(t1, scores, at)


def _without_clear_voxels(t1: list[Series], scores: list[float | None], at: int) -> Finding:
    series, score = t1[at], scores[at]
    if called := _as_called(series):
        return Finding(called, UNSURE, "only its description tells of contrast agent")
    if _names_agent(series) and at == len(t1) - 1:
        return Finding("t1c", UNSURE, "it names a contrast agent as all do, and is the last T1")
    if score and any(_is_low(before) for before in scores[:at]):
        return Finding("t1c", UNSURE, "its vessels are a little brighter than in an earlier T1")
    return Finding(UNDECIDED, UNSURE, "neither tags nor voxels tell of contrast agent")


def _as_called(series: Series) -> str | None:
    name = descriptions.called(series, "without agent", "with agent")
    return name and ("t1c" if name == "with agent" else "t1")


def _is_high(score: float | None) -> bool:
    return score is not None and score >= LEAST_WITH


def _is_low(score: float | None) -> bool:
    return score is not None and score <= MOST_WITHOUT
