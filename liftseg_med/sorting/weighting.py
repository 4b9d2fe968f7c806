"""What a series shows, by its acquisition's parameters. Times are in ms."""

import re

import numpy as np

from liftseg_med.sorting.descriptions import called
from liftseg_med.sorting.diffusion import identify_diffusion
from liftseg_med.sorting.series import LIKELY, SURE, UNSURE, Finding, Geometry, Series

KINDS = ("t1", "t1c", "t2", "flair", "dwi", "adc")

LEAST_SLICES = 5
OTHER_BODY_PARTS = re.compile("SPINE|ABDOM|PELVI|CHEST|THORA|KNEE|HIP|BREAST|HEART|LIVER|PROSTATE")
REFORMATS = {"MPR", "REFORMATTED", "REFORMAT", "MPR THICK", "RESAMPLED", "CPR"}
# By a word of the image's type.
NO_CHANNEL = {
    "localizer": {"LOCALIZER"},
    "projection": {"MIP", "MNIP", "MINIP", "MIN IP", "MIN_IP", "MAX_IP", "PROJECTION IMAGE", "VRT"},
    "subtraction": {"SUB", "SUBTRACTION"},
    "angiogram": {"ANGIO", "TOF"},
    "map": {"FA", "EADC", "EXP", "CALC_BVALUE", "TENSOR", "TENSOR_B0", "ASL", "PERFUSION"},
    "phase or fat image": {"P", "PHASE", "PHASE MAP", "FAT", "F", "OPP_PHASE"},
}


def identify(series: Series) -> Finding:
    """A T1 comes out as "t1", whether or not it has contrast agent."""
    return _no_channel(series) or identify_diffusion(series) or _anatomical(series)


def is_reformat(series: Series) -> bool:
    types = series.parameters.image_type
    return bool(REFORMATS & types or ("DERIVED" in types and called(series, "reformat")))


def _no_channel(series: Series) -> Finding | None:
    acquired, geometry = series.parameters, series.geometry
    if acquired.modality != "MR":
        kind = "segmentation" if acquired.modality == "SEG" else "not MRI"
        return Finding(kind, SURE, f"its modality is {acquired.modality}")
    if series.is_guide:
        return Finding("localizer or picture", SURE, "its image type says so")
    if OTHER_BODY_PARTS.search(acquired.body_part):
        return Finding("not a head", LIKELY, f"its body part is {acquired.body_part}")
    for kind, types in NO_CHANNEL.items():
        if marked := types & acquired.image_type:
            return Finding(kind, SURE, f"its image type is {min(marked)}")
    if name := called(series, *_what_parameters_allow(series)):
        return Finding(name, LIKELY, "its description says so")
    if geometry is None:
        return Finding("unusable", SURE, f"it {series.problem}")
    if geometry.shape[2] < LEAST_SLICES:
        return Finding("localizer", LIKELY, f"it has only {geometry.shape[2]} slices")
    return None


def _what_parameters_allow(series: Series) -> list[str]:
    """Of the things that have the parameters of a channel, and differ only in their names."""
    acquired, geometry = series.parameters, series.geometry
    is_gradient_echo = _is_gradient_echo(series)  # also if it states nothing
    is_coarse = not geometry or max(geometry.spacing) > 1.3
    allowed = {
        "localizer": not geometry or geometry.coverage < 0.5 or (is_gradient_echo and is_coarse),
        "angiogram": is_gradient_echo and not acquired.inversion_ms,
        "double inversion recovery": acquired.inversion_ms > 0 and "EP" not in acquired.sequence,
    }
    computed = [] if "ORIGINAL" in acquired.image_type else ["projection", "subtraction", "map"]
    return [*computed, *(name for name, is_allowed in allowed.items() if is_allowed)]


def _anatomical(series: Series) -> Finding:
    assert series.geometry
    acquired, echoes, described = (
        series.parameters,
        series.echoes_ms,
        called(series, "t1", "flair", "t2"),
    )
    if len(set(echoes)) < len(echoes):
        return Finding("time series", LIKELY, f"it has {len(echoes)} volumes")
    if not acquired.repetition_ms or not max(echoes):
        if described and len(echoes) == 1:
            return Finding(described, UNSURE, "by its description alone, as it states no TR and TE")
        return Finding("unknown", UNSURE, "it states no TR and TE")

    volume = int(np.argmax(echoes))  # of two echoes, the later is the T2
    kind = _weighting(series, series.geometry, echoes[volume])
    stated = {"TR": acquired.repetition_ms, "TE": echoes[volume], "TI": acquired.inversion_ms}
    times = ", ".join(f"{name} {ms:.4g}" for name, ms in stated.items() if ms)
    why = f"{'gradient' if _is_gradient_echo(series) else 'spin'} echo with {times} ms"
    certainty = UNSURE if kind == "unknown" else SURE
    if kind in KINDS and described not in (None, kind):
        certainty, why = LIKELY, f"{why}, though its description says {str(described).upper()}"
    return Finding(kind, certainty, why, volume if len(echoes) > 1 else None)


def _weighting(series: Series, geometry: Geometry, echo: float) -> str:
    acquired = series.parameters
    repetition, inversion = acquired.repetition_ms, acquired.inversion_ms
    if "EP" in acquired.sequence:
        return "echo-planar"
    if _is_gradient_echo(series):
        return _gradient_echo(series, geometry, echo)

    if inversion < 350 and "IR" not in acquired.sequence:  # a short one then only suppresses fat
        if repetition <= 1000 and echo <= 35:
            return "t1"
        if repetition >= 1000 and 60 <= echo <= (600 if acquired.is_3d else 250):
            return "t2"
        return "proton density" if repetition >= 1500 and echo < 60 else "unknown"
    if 0 < inversion < 350:
        return "STIR"
    if echo <= 45:
        return "t1"
    if inversion > 2450 and acquired.is_3d:
        return "double inversion recovery"
    return "flair" if repetition >= 4000 and (inversion >= 1300 or not inversion) else "unknown"


def _gradient_echo(series: Series, geometry: Geometry, echo: float) -> str:
    acquired = series.parameters
    repetition, flip, name = acquired.repetition_ms, acquired.flip_degrees, acquired.sequence_name
    if echo > 11.5:
        return "T2*"
    if len(series.echoes_ms) > 1 or "fm2d" in name:
        return "field map"
    if acquired.inversion_ms or {"IR", "MP"} & acquired.sequence:
        # Of an MP2RAGE's images, the one of its second inversion has next to no T1 weighting.
        return "proton density" if acquired.inversion_ms > 1800 else "t1"

    is_thin_slab = max(geometry.spacing) < 1.45 and geometry.coverage < 0.95
    is_inflow = acquired.is_3d and 17 <= repetition <= 45 and is_thin_slab
    if is_inflow or any("TOF" in code for code in acquired.sequence) or "_t70" in name:
        return "angiogram"
    if repetition < 15 and flip >= 40:
        return "balanced steady state"
    if repetition < 3.6 and min(geometry.spacing) > 1.3:
        return "localizer"
    is_saturated = repetition < 60 or (repetition < 700 and flip >= 50)
    return "t1" if is_saturated else "unknown"


def _is_gradient_echo(series: Series) -> bool:
    acquired = series.parameters
    if acquired.repetition_ms < 100:  # whatever its code: Siemens calls CISS a spin echo
        return True
    if len({"GR", "SE"} & acquired.sequence) == 1:
        return "GR" in acquired.sequence
    return 0 < acquired.flip_degrees < 60
