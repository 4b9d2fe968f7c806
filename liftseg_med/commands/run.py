"""`liftseg-med run`: segment, score and report a cohort."""

from collections.abc import Sequence
from pathlib import Path

from liftseg_med.errors import UsageError
from liftseg_med.launcher.launch import Execution, run_cohort
from liftseg_med.output.manifest import MANIFEST, SETTINGS
from liftseg_med.settings.layers import load_settings


def run(
    cohort: Path,
    out: Path,
    preset: str | None,
    config: Path | None,
    assignments: Sequence[str],
    execution: Execution,
) -> int:
    """Without a preset, the output folder's own settings are used. Returns the exit status."""
    if not preset and (out / MANIFEST).is_file():
        preset = str(out / SETTINGS)
    settings = load_settings(preset, config, assignments)
    if settings.fit:
        raise UsageError(
            "These are the settings of a fit. Go on with it by `liftseg-med fit`, or give its "
            "model.liftseg as the preset, and another output folder."
        )
    return run_cohort(cohort, out, settings, execution)
