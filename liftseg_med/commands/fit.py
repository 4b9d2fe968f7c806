"""`liftseg-med fit`: the settings with which a run also fits a model. See stages/fit."""

from collections.abc import Collection, Sequence
from pathlib import Path

from liftseg_med.errors import UsageError
from liftseg_med.io.cohorts.nnunet import is_nnunet, settings_of_dataset
from liftseg_med.output.manifest import SETTINGS, find_manifest
from liftseg_med.settings.layers import Layer, resolve
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.fit.cohort import settings_of_results

# Each setting of the solver that a fit chooses, with the setting that lists its choices.
CHOSEN = {"lam": "fit.lams", "mode": "fit.modes"}


def fit_settings(
    out: Path | None,
    preset: str | None,
    channels: str | None,
    classes: str | None,
    layers: Sequence[Layer],
    cohort: Path | None = None,
) -> Settings:
    """From the command's options. What they leave open, the fit in `out` or the cohort tells."""
    names = {
        key: [name.strip().lower() for name in text.split(",")]
        for key, text in (("channels", channels), ("classes", classes))
        if text is not None
    }
    layers = [{"fit": {}}, *layers, names]
    for layer in layers:
        _refuse_chosen_settings(layer)

    given = {key for layer in layers for key in layer}
    if not preset and not {"channels", "classes"} <= given:
        if "channels" not in given and out and find_manifest(out):
            preset = str(out / SETTINGS)
        else:
            layers.insert(0, _told_by_cohort(cohort, given))
    return resolve(preset, layers)


def _told_by_cohort(cohort: Path | None, given: Collection[str]) -> Layer:
    if cohort and cohort.is_dir() and find_manifest(cohort):
        told = settings_of_results(cohort)
    elif cohort and is_nnunet(cohort):
        told = settings_of_dataset(cohort)
    else:
        raise UsageError(
            "Say what to learn: --channels flair,t1 --classes lesion, or --preset brats."
        )
    return {"channels": told["channels"]} if "classes" in given else told


def _refuse_chosen_settings(layer: Layer) -> None:
    solver = layer.get("solver")
    for name, choices in CHOSEN.items():
        if isinstance(solver, dict) and name in solver:
            raise UsageError(
                f"A fit chooses solver.{name} itself. To fix it, set {choices}=[{solver[name]}]."
            )
