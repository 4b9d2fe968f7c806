"""A patient's provenance.json: what their labels and metrics were made from, and how."""

from dataclasses import dataclass

from liftseg_med.masks.legends import Legend
from liftseg_med.records.stage_records import BrainMask, Record, Registration, UsedModel
from liftseg_med.records.window_log import UsedWindow
from liftseg_med.settings.schema import Settings


@dataclass(frozen=True)
class InputFile:
    file: str
    sha256: str | None


class Provenance(Record):
    patient: str
    format_version: int
    versions: dict[str, str]
    settings: Settings
    inputs: dict[str, InputFile]
    transforms: dict[str, Registration]
    brain: BrainMask
    windows: dict[str, UsedWindow]
    model: UsedModel | None = None
    expected_dice: float | None = None
    truth: Legend | None = None  # how it was read
    iterations: int
    energy: float
    converged: bool
    a: dict[str, float | list[float]]
    b: dict[str, float | list[float]]
    baselines: dict[str, dict[str, float]]  # each one's λ, and its overlap if it has any
    warnings: list[str]
    timings_s: dict[str, float]
