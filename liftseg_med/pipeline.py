"""The stages that each patient passes through: their order, and the settings that each reads.

prepare -> lift -> solve (and each baseline) -> score -> report
"""

from pydantic import JsonValue, TypeAdapter

from liftseg_med.settings.schema import (
    BaselineSettings,
    LiftSettings,
    PrepareSettings,
    ScoreSettings,
    Settings,
    SolveSettings,
)
from liftseg_med.settings.sections import Section

OUR_METHOD = "liftseg"
BASELINES = ("mmcv", "chan_vese", "convex_chan_vese")  # each is a method and a stage
STAGES = ("prepare", "lift", "solve", *BASELINES, "score", "report")

# The settings of one stage, as JSON values by name.
StageSettings = dict[str, JsonValue]

_SETTINGS_CLASSES: dict[str, type[Section]] = {
    "prepare": PrepareSettings,
    "lift": LiftSettings,
    "solve": SolveSettings,
    **dict.fromkeys(BASELINES, BaselineSettings),
    "score": ScoreSettings,
    "report": Section,  # none: a page shows the settings that its results were made with
}


def stages_of(settings: ScoreSettings) -> list[str]:
    """The stages that these settings ask for, in order."""
    return [stage for stage in STAGES if stage not in BASELINES or stage in settings.baselines]


def methods_of(settings: ScoreSettings) -> list[str]:
    """The methods whose labels are scored, ours first."""
    return [OUR_METHOD, *settings.baselines]


def module_of(stage: str) -> str:
    """The name of the module whose `run` does this stage."""
    names = {"report": "patient_report", **dict.fromkeys(BASELINES, "baseline")}
    return f"liftseg_med.stages.{names.get(stage, stage)}"


def stages_after(stage: str) -> tuple[str, ...]:
    """The stages whose results rest on this one's."""
    if stage == "solve" or stage in BASELINES:
        return ("score", "report")
    return STAGES[STAGES.index(stage) + 1 :]


def settings_of_stage(stage: str, settings: Settings) -> StageSettings:
    """The part of the settings that a stage reads."""
    values = TypeAdapter(_SETTINGS_CLASSES[stage]).dump_python(settings, mode="json")
    if stage in BASELINES:
        rivals = values["rivals"]
        values["rivals"] = {name: rivals[name] for name in rivals if name.startswith(stage)}
    return dict(values)
