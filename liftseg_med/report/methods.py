"""A methods paragraph for a paper, from the settings that were used."""

from collections.abc import Mapping
from typing import Any

from liftseg_med.report.pages import words

CITATION = (
    "Gruber N, Schwab J, Court S, Gizewski E, Haltmeier M. Lifting-based variational multiclass "
    "segmentation algorithm: design, convergence analysis, and implementation with applications "
    "in medical imaging. arXiv:2202.04680."
)


def paragraph(provenance: Mapping[str, Any], scored: bool) -> str:
    settings = provenance["settings"]
    solver, (reference, *others) = settings["solver"], map(str.upper, settings["channels"])
    alignment = {
        "auto": f"were checked against {reference} and, where they were off, registered to it "
        "rigidly by mutual information",
        "always": f"were registered rigidly to {reference} by mutual information",
        "never": f"were placed on the grid of {reference} by their headers",
    }[settings["registration"]]
    if "ADC" in others and provenance["transforms"]["adc"]["score"] is None:
        others.remove("ADC")  # it lay on its DWI's grid, and was left there
    own_windows = [name for name, w in provenance["windows"].items() if w["set_by"] == "user"]
    where = "slice by slice" if solver["mode"] == "slices" else "in three dimensions"
    counted = "over the whole image" if settings["score_within"] == "grid" else "within the brain"
    sentences = [
        f"Lesions were segmented without training data by liftseg-med "
        f"{provenance['versions']['liftseg-med']}.",
        f"{_listed(others)} images {alignment}." if others else "",
        "Bias fields were corrected with N4." if settings["bias_correction"] == "n4" else "",
        f"The images were lifted to feature maps for {_listed([*map(words, settings['classes'])])} "
        f"with the lifting '{settings['lifting']}'"
        + (f", with windows set by the user for {_listed(own_windows)}." if own_windows else "."),
        f"Labels were obtained by minimizing the lifting-based multiclass energy of Gruber et al. "
        f"[1] {where} (λ = {solver['lam']:g} mm, class means per {solver['constants']}).",
        f"Overlap with the reference masks was counted {counted}." if scored else "",
    ]
    return " ".join(filter(None, sentences)) + f"\n\n[1] {CITATION}"


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
