"""Telling diffusion-weighted images and ADC maps."""

import re

import numpy as np

from liftseg_med.io.images.diffusion_series import B0_AT_MOST, CLINICAL_B
from liftseg_med.sorting.descriptions import called
from liftseg_med.sorting.series import LIKELY, SURE, UNSURE, Finding, Series

# A slice's percentile 97 over its median. Fluid is bright on an ADC, and takes it to 2.5 or more.
LEAST_ADC_SPREAD = 2.4
MOST_DWI_SPREAD = 1.9
MOST_VOLUMES_COMPARED = 4
DARKER = 0.75  # than the brightest volume, as a weighted one is


def identify_diffusion(series: Series) -> Finding | None:
    """None for any other series."""
    types, volumes = series.parameters.image_type, len(series.echoes_ms)
    is_trace = bool({"TRACEW", "ISOTROPIC"} & types)
    spans_b_values = re.search(r"b\d+_\d+", series.parameters.sequence_name)  # as in *ep_b0_1000
    if "ADC" in types or (spans_b_values and not is_trace and volumes == 1):
        return Finding("adc", SURE, "its image type says so", 0 if volumes > 1 else None)

    is_weighted = max(series.b_values, default=0) > B0_AT_MOST
    name = called(series, "adc", "dwi")
    if not (is_weighted or _has_diffusion_sequence(series, name)):
        return None
    if volumes > 1:
        return _by_b_values(series) if is_weighted else _by_darkest_volume(series)
    if name == "adc" and not is_trace:
        return Finding("adc", LIKELY, "a diffusion image whose description says so")
    # A map that was computed from a series may have its b-value, and its description too.
    may_be_a_map = "DERIVED" in types and not is_trace
    if may_be_a_map or not is_weighted:
        return _by_fluid(series, is_weighted or is_trace or name == "dwi")
    return _by_b_values(series)


def _has_diffusion_sequence(series: Series, name: str | None) -> bool:
    acquired = series.parameters
    if {"DIFFUSION", "TRACEW"} & acquired.image_type or {"EP", "SE"} <= acquired.sequence:
        return True
    is_echo_planar = "EP" in acquired.sequence or re.match(r"\*?ep", acquired.sequence_name)
    return bool(name and (is_echo_planar or not acquired.repetition_ms))


def _by_b_values(series: Series) -> Finding:
    b_values = np.array(series.b_values)
    listed = ", ".join(map(str, np.unique(b_values.round(-1).astype(int))))
    is_whole = len(b_values) == 1 or b_values.min() <= B0_AT_MOST
    volume = None if is_whole else int(np.abs(b_values - CLINICAL_B).argmin())
    return Finding("dwi", SURE, f"diffusion with b = {listed}", volume)


def _by_darkest_volume(series: Series) -> Finding:
    volumes = len(series.echoes_ms)
    slices = map(series.middle_slice, range(volumes if volumes <= MOST_VOLUMES_COMPARED else 0))
    means = [float(one.mean()) for one in slices if one is not None]
    if len(means) == volumes and min(means) < DARKER * max(means):
        why = "it states no b-values, so its darkest volume is taken"
        return Finding("dwi", UNSURE, why, int(np.argmin(means)))
    return Finding("unknown", UNSURE, f"{volumes} diffusion volumes that state no b-values")


def _by_fluid(series: Series, passes_for_weighted: bool) -> Finding:
    """Fluid is bright at b = 0 too, but such an image is an original."""
    spread = _spread(series.middle_slice(0))
    if spread and spread >= LEAST_ADC_SPREAD:
        if "DERIVED" in series.parameters.image_type:
            return Finding("adc", UNSURE, "computed from diffusion images, and fluid is bright")
    elif passes_for_weighted and (spread is None or spread <= MOST_DWI_SPREAD):
        certainty = LIKELY if spread and series.b_values else UNSURE
        return Finding("dwi", certainty, "a diffusion image on which fluid is not bright")
    return Finding("unknown", UNSURE, "a diffusion image that may be weighted, or a map")


def _spread(pixels: np.ndarray | None) -> float | None:
    if pixels is None or not pixels.max() > max(pixels.mean(), 0):
        return None
    tissue = pixels[pixels > 0.4 * np.median(pixels[pixels > max(pixels.mean(), 0)])]
    return float(np.quantile(tissue, 0.97) / np.median(tissue))
