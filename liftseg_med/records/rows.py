"""The columns of the metrics table. docs/outputs.md defines them for users."""

from dataclasses import dataclass

# The paper's five metrics, and with them the one that the field adds.
PAPER_METRICS = ("dice", "accuracy", "specificity", "recall", "precision")
METRICS = (*PAPER_METRICS, "hd95_mm")
VOLUMES = ("volume_ml", "truth_volume_ml")
COUNTS = ("tp", "fp", "fn", "tn")
COLUMNS = ("patient", "method", "region", *METRICS, *VOLUMES, *COUNTS, "overlap_share")

MEAN = "mean"  # the region of the row that averages others


@dataclass(frozen=True, kw_only=True)
class Metrics:
    """How one region of some labels compares with the truth. None is undefined, as 0 / 0 is."""

    dice: float | None = None
    accuracy: float | None = None
    specificity: float | None = None
    recall: float | None = None
    precision: float | None = None
    hd95_mm: float | None = None
    volume_ml: float | None = None
    truth_volume_ml: float | None = None
    tp: int | None = None
    fp: int | None = None
    fn: int | None = None
    tn: int | None = None

    @property
    def is_scored(self) -> bool:
        """False where there was no truth to compare with, and so only a volume."""
        return self.dice is not None


@dataclass(frozen=True, kw_only=True)
class Row(Metrics):
    """A line of metrics.tsv."""

    patient: str
    method: str
    region: str
    overlap_share: float | None = None


@dataclass(frozen=True)
class Estimate:
    """A mean over patients, and its 95% interval."""

    mean: float
    low: float
    high: float
