"""What a series shows, by its acquisition's parameters. Times are in ms.

A description counts only where the parameters are missing, or cannot tell: it is free text, in any
language, and is often left over from the protocol that a series was copied from.
"""

import re

import numpy as np

from liftseg_med.io.images.diffusion_series import B0_AT_MOST, CLINICAL_B
from liftseg_med.sorting.series import Certainty, Finding, Geometry, Series

KINDS = ("t1", "t1c", "t2", "flair", "dwi", "adc")
SURE, LIKELY, UNSURE = Certainty

LEAST_SLICES = 5
OTHER_BODY_PARTS = re.compile("SPINE|ABDOM|PELVI|CHEST|THORA|KNEE|HIP|BREAST|HEART|LIVER|PROSTATE")
# By a word of the image's type, or else one of the description.
NO_CHANNEL = {
    "localizer": ({"LOCALIZER"}, r"locali[sz]|scout|survey|smartbrain|calib|\bloc\b|\basset cal"),
    "projection": (
        {
            "MIP",
            "MNIP",
            "MINIP",
            "MIN IP",
            "MIN_IP",
            "MAX_IP",
            "PROJECTION IMAGE",
            "VRT",
            "MIP_SAG",
        },
        r"\bm(in|n)?ip\b",
    ),
    "subtraction": ({"SUB", "SUBTRACTION"}, r"\bsub\b(?! \w)|subtra"),
    "angiogram": ({"ANGIO", "TOF"}, r"\btof\b|\bmr[av]\b"),
    "map": (
        {"FA", "EADC", "EXP", "TENSOR", "TENSOR_B0", "ASL", "PERFUSION", "T1 MAP", "T2 MAP"},
        r"\be ?adc\b|exponential|\bexp\b|\b(col ?)?fa\b(?! ?\d)|anisotrop|cb[vf]\b|\bmtt\b|\bttp\b",
    ),
    "phase or fat image": ({"P", "PHASE", "PHASE MAP", "FAT", "F", "OPP_PHASE"}, r"^fat\b"),
    "double inversion recovery": (set(), r"\bdir\b(?! ?\d)"),
}
DESCRIBED = {  # the first that fits
    "adc": r"\bd?adc\b|apparent|\bcda\b",
    "dwi": r"dwi|diff|dif[uf]|dyfuz|trace|\bb ?1000\b",
    "t1": r"t1|mp ?rage|bravo|spgr",
    "flair": r"flair|dark ?fluid|da fl",
    "t2": r"t2(?! ?(\*|star))",
}


def words_of(series: Series) -> str:
    """The description in lower case, with spaces for all that parts its words."""
    return re.sub(r"[^\w+*]+|_", " ", series.description.casefold())


def is_reformat(series: Series) -> bool:
    marks = {"MPR", "REFORMATTED", "REFORMAT", "MPR THICK", "RESAMPLED", "CPR"}
    is_derived = "DERIVED" in series.parameters.image_type
    is_called_so = re.search(r"\b(mpr|reformat\w*|rfmt|recon)\b", words_of(series))
    return bool(marks & series.parameters.image_type or (is_derived and is_called_so))


def identify(series: Series) -> Finding:
    """A T1 comes out as "t1", whether or not it has contrast agent."""
    return _unusable(series) or _diffusion(series) or _anatomical(series)


def _unusable(series: Series) -> Finding | None:
    acquired, geometry = series.parameters, series.geometry
    if acquired.modality != "MR":
        kind = "segmentation" if acquired.modality == "SEG" else "not MRI"
        return Finding(kind, SURE, f"its modality is {acquired.modality}")
    if series.is_guide:
        return Finding("localizer or screenshot", SURE, "its image type says so")
    if OTHER_BODY_PARTS.search(acquired.body_part):
        return Finding("not a head", LIKELY, f"its body part is {acquired.body_part}")
    for kind, (types, pattern) in NO_CHANNEL.items():
        if marked := types & acquired.image_type:
            return Finding(kind, SURE, f"its image type is {min(marked)}")
        if re.search(pattern, words_of(series)):
            return Finding(kind, LIKELY, "its description says so")
    if geometry is None:
        return Finding("unusable", SURE, f"it {series.problem}")
    if geometry.shape[2] < LEAST_SLICES:
        return Finding("localizer", LIKELY, f"it has only {geometry.shape[2]} slices")
    return None


def _diffusion(series: Series) -> Finding | None:
    acquired, described = series.parameters, _described(series)
    volumes = len(series.echoes_ms)
    if "ADC" in acquired.image_type or re.search(r"b\d+_\d+", acquired.sequence_name):
        return Finding("adc", SURE, "its image type says so", 0 if volumes > 1 else None)
    if described == "adc" and volumes == 1 and _may_be_diffusion(series):
        return Finding("adc", LIKELY, "a diffusion image whose description says so")

    b_values = np.array(series.b_values)
    if (b_values > B0_AT_MOST).any():
        listed = ", ".join(map(str, np.unique(b_values.round(-1).astype(int))))
        nearest = int(
            np.abs(np.where(b_values > B0_AT_MOST, b_values, np.inf) - CLINICAL_B).argmin()
        )
        is_whole = volumes == 1 or (b_values <= B0_AT_MOST).any()
        return Finding("dwi", SURE, f"diffusion with b = {listed}", None if is_whole else nearest)

    is_marked = {"DIFFUSION", "TRACEW"} & acquired.image_type or described == "dwi"
    is_spin_echo_planar = {"EP", "SE"} <= acquired.sequence
    if not _may_be_diffusion(series) or not (is_marked or is_spin_echo_planar):
        return None
    if volumes == 1:
        if "TRACEW" in acquired.image_type or described == "dwi":
            return Finding("dwi", UNSURE, "it is called so, and states no b-value")
        return Finding("unknown", UNSURE, "a diffusion image that states no b-value")
    slices = [series.middle_slice(index) for index in range(volumes)] if volumes <= 4 else []
    means = [float(one.mean()) for one in slices if one is not None]
    if len(means) == volumes and min(means) < 0.75 * max(means):
        why = "it states no b-values, so its darkest volume is taken"
        return Finding("dwi", UNSURE, why, int(np.argmin(means)))
    return Finding("unknown", UNSURE, f"{volumes} diffusion volumes that state no b-values")


def _may_be_diffusion(series: Series) -> bool:
    """Unless its parameters speak for an anatomical sequence."""
    acquired = series.parameters
    is_echo_planar = "EP" in acquired.sequence or acquired.sequence_name.lstrip("*").startswith(
        "ep"
    )
    is_derived = "DERIVED" in acquired.image_type or "DIFFUSION" in acquired.image_type
    return is_echo_planar or is_derived or bool(series.b_values) or not acquired.repetition_ms


def _anatomical(series: Series) -> Finding:
    assert series.geometry
    acquired, echoes, described = series.parameters, series.echoes_ms, _described(series)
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

    if not inversion and "IR" not in acquired.sequence:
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
    if len({"GR", "SE"} & acquired.sequence) == 1:
        return "GR" in acquired.sequence
    return acquired.repetition_ms < 100 or 0 < acquired.flip_degrees < 60


def _described(series: Series) -> str | None:
    words = words_of(series)
    return next((kind for kind, pattern in DESCRIBED.items() if re.search(pattern, words)), None)
