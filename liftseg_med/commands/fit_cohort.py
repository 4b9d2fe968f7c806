"""The settings of `liftseg-med fit`. With them, the workflow fits a model as part of a run."""

from collections.abc import Sequence
from pathlib import Path

from liftseg_med.errors import UsageError
from liftseg_med.output.manifest import SETTINGS, find_manifest
from liftseg_med.settings.layers import Layer, resolve
from liftseg_med.settings.schema import Settings

# Each setting of the solver that a fit chooses, with the setting that lists its choices.
CHOSEN = {"lam": "fit.lams", "mode": "fit.modes"}


def fit_settings(
    out: Path,
    preset: str | None,
    channels: str | None,
    classes: str | None,
    layers: Sequence[Layer],
) -> Settings:
    """From the command's options. Without a preset or channels, those of the fit in `out`."""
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
        if "channels" in given or find_manifest(out) is None:
            raise UsageError(
                "Say what to learn: --channels flair,t1 --classes lesion, or --preset brats."
            )
        preset = str(out / SETTINGS)
    return resolve(preset, layers)


def _refuse_chosen_settings(layer: Layer) -> None:
    solver = layer.get("solver")
    for name, choices in CHOSEN.items():
        if isinstance(solver, dict) and name in solver:
            raise UsageError(
                f"A fit chooses solver.{name} itself. To fix it, set {choices}=[{solver[name]}]."
            )
