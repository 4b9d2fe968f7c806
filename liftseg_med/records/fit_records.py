"""What the jobs of a fit note about their work."""

from dataclasses import dataclass
from typing import Literal

from liftseg_med.records.stage_records import Record, StageRecord
from liftseg_med.settings.model_description import Threshold, Traits

# By the solver's setting, then by region, then by the least weight of a candidate.
TrialScores = list[list[list[float]]]


class ExamplesRecord(StageRecord):
    examples: int  # the patient as they are, and each augmented copy
    class_ml: list[float]  # of the truth, within the brain
    traits: Traits


@dataclass(frozen=True)
class SolverChoice:
    lam: float
    mode: Literal["slices", "volume"]


class TrialRecord(StageRecord):
    """How a patient scores with each setting, under trees that were fitted without them."""

    solvers: list[SolverChoice]
    regions: list[list[int]]  # the labels of each
    least_weights: list[float]
    dice: TrialScores
    lesion_dice: TrialScores
    confidence: float | None = None  # of the trees, which have not seen the truth


class Folds(Record):
    """The split for cross-validation.

    Attributes:
        request: What it was asked to be made from, as `Run.fit_request` gives it.
        subjects: The patients' ids. Scans of one person are listed together, and never parted.
        count: Subject i is in fold i mod count, from 0.
        warnings: About the cohort as a whole.
    """

    request: str
    subjects: list[list[str]]
    count: int
    warnings: list[str]

    def fold_of(self, patient_id: str) -> int:
        index = next(i for i, subject in enumerate(self.subjects) if patient_id in subject)
        return index % self.count


class TreesRecord(Record):
    """Of the trees that were fitted without one fold, or on all patients.

    Attributes:
        gains: For each patient of that fold, by how much the Dice of the first guess is higher
            than when it is fitted on only half as many. Empty if there was only one to fit on.
    """

    gains: dict[str, float]


@dataclass(frozen=True)
class Tried:
    """A setting of the solver, and its means over patients and regions at its best thresholds."""

    solver: SolverChoice
    dice: float
    lesion_dice: float


class ChoiceRecord(Record):
    """What cross-validation chose.

    Attributes:
        solver: The best of `tried`.
        thresholds: For the candidates of each region.
        tried: All that it chose from.
        optimism: By how much the mean Dice falls if each patient gets what the others would choose.
        expected_dice: By id, what a calibration on the other patients expects of each.
    """

    solver: SolverChoice
    thresholds: list[Threshold]
    tried: list[Tried]
    optimism: float
    expected_dice: dict[str, float] = {}
