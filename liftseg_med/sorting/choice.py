"""The best series of a study for each channel."""

from collections.abc import Sequence
from typing import NamedTuple

from liftseg_med.io.images.diffusion_series import B0_AT_MOST, CLINICAL_B
from liftseg_med.sorting.contrast_agent import UNDECIDED
from liftseg_med.sorting.series import UNSURE, Finding, Series
from liftseg_med.sorting.weighting import is_reformat

FULL_COVERAGE = 0.9
LEAST_COVERAGE = 0.5  # of what the study's widest series covers
USUAL_B = (700, 1500)
COMPUTED = "it will be computed from the diffusion series"
NAMES = {
    "t1": "T1",
    "t1c": "T1 after contrast",
    "t2": "T2",
    "flair": "FLAIR",
    "dwi": "DWI",
    "adc": "ADC",
}

Candidate = tuple[Series, Finding]


class Choice(NamedTuple):
    """For one channel.

    Attributes:
        series: None if none can serve.
        why_not: Why there is none.
        passed_over: Each other series of that kind, and why it lost.
    """

    series: Series | None
    why_not: str
    passed_over: list[tuple[Series, str]]


class _Merit(NamedTuple):
    """What decides between two series, in this order. More is better."""

    is_full: bool
    is_certain: bool
    is_original: bool
    suits_diffusion: bool
    coverage: float
    fineness: float
    is_axial: bool
    fineness_in_plane: float
    lateness: int  # a scan is repeated when the patient has moved


_FLAWS = (
    "covers less of the head",
    "is less certain",
    "is a reformat",
    "suits the other diffusion image or b = 1000 less",
    "covers less of the head",
    "has coarser voxels",
    "is not axial",
    "has coarser voxels",
    "came earlier",
)


def choose(study: Sequence[Candidate], kinds: Sequence[str]) -> dict[str, Choice]:
    """`study` is in the order of time."""
    choices: dict[str, Choice] = {}
    for kind in sorted(kinds, key=lambda kind: kind == "adc"):  # it follows the DWI
        dwi = choices["dwi"].series if "dwi" in choices else None
        choices[kind] = _choose_one(study, kind, dwi)
    return choices


def _choose_one(study: Sequence[Candidate], kind: str, dwi: Series | None) -> Choice:
    widest = max((one.geometry.coverage for one, _ in study if one.geometry), default=0)
    merits = [
        (_merit(study, at, dwi), one) for at, (one, found) in enumerate(study) if found.kind == kind
    ]
    if not merits:
        return Choice(None, _why_none(study, kind, dwi), [])
    best_merit, best = max(merits, key=lambda pair: pair[0])
    if best.geometry and best.geometry.coverage < LEAST_COVERAGE * widest:
        flaw = "covers too little of the head"
        return Choice(None, f"{best.name} {flaw}", [(one, f"it {flaw}") for _, one in merits])

    def flaw_of(merit: _Merit) -> str:
        differing = zip(_FLAWS, merit, best_merit, strict=True)
        return next(flaw for flaw, own, winning in differing if own != winning)

    others = [
        (one, f"it {flaw_of(merit)} than {best.name}") for merit, one in merits if one is not best
    ]
    return Choice(best, "", others)


def _merit(study: Sequence[Candidate], at: int, dwi: Series | None) -> _Merit:
    series, finding = study[at]
    geometry = series.geometry
    assert geometry
    is_full = geometry.coverage >= FULL_COVERAGE
    suits_diffusion = dwi is None or geometry == dwi.geometry
    if finding.kind == "dwi":
        has_adc = any(one.geometry == geometry and found.kind == "adc" for one, found in study)
        is_usual = any(USUAL_B[0] <= b <= USUAL_B[1] for b in series.b_values or [CLINICAL_B])
        suits_diffusion = is_usual and (has_adc or _gives_adc(series))
    return _Merit(
        is_full=is_full,
        is_certain=finding.certainty != UNSURE,
        is_original=not is_reformat(series),
        suits_diffusion=suits_diffusion or finding.kind not in ("dwi", "adc"),
        coverage=1 if is_full else round(geometry.coverage, 1),
        fineness=-round(2 * max(geometry.spacing)),
        is_axial=geometry.plane == "axial",
        fineness_in_plane=-round(min(geometry.spacing), 1),
        lateness=at,
    )


def _gives_adc(dwi: Series) -> bool:
    return min(dwi.b_values, default=CLINICAL_B) <= B0_AT_MOST


def _why_none(study: Sequence[Candidate], kind: str, dwi: Series | None) -> str:
    if kind == "adc" and dwi and _gives_adc(dwi):
        return COMPUTED
    doubtful = {"unknown", "unusable", *[UNDECIDED] * (kind in ("t1", "t1c"))}
    reasons = [f"{one.name}: {found.why}" for one, found in study if found.kind in doubtful]
    if kind == "t1c":
        reasons += [f"{one.name}: {found.why}" for one, found in study if found.kind == "t1"]
    return f"no {NAMES[kind]} was found" + (f" ({'; '.join(reasons[:3])})" if reasons else "")
