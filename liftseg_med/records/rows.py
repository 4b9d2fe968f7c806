"""The lines of the tables. docs/outputs.md defines their columns for users."""

from dataclasses import dataclass

# The paper's five metrics, and with them the one that the field adds.
PAPER_METRICS = ("dice", "accuracy", "specificity", "recall", "precision")
METRICS = (*PAPER_METRICS, "hd95_mm")
VOLUMES = ("volume_ml", "truth_volume_ml")
COUNTS = ("tp", "fp", "fn", "tn")
LESION_COUNTS = ("lesions_found", "lesions_missed", "lesions_false")
BRATS_METRICS = ("lesion_dice", "lesion_f1", *LESION_COUNTS, "hd95_brats_mm")
COLUMNS = (
    *("patient", "method", "region"),
    *(*METRICS, *VOLUMES, *COUNTS, "overlap_share"),
    *BRATS_METRICS,
)
AVERAGED = (*METRICS, "lesion_dice", "lesion_f1", "hd95_brats_mm")  # in the row `mean`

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
    lesion_dice: float | None = None
    lesion_f1: float | None = None
    lesions_found: int | None = None
    lesions_missed: int | None = None
    lesions_false: int | None = None
    hd95_brats_mm: float | None = None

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
class Lesion:
    """A line of lesions.tsv.

    Attributes:
        volume_ml: Of all labels.
        class_ml: Of each, in the order of the patient's `LabelSet`.
        center_mm: Its center of mass in the scanner's coordinates, toward right, front and top.
        diameter_mm: The longest within an axial slice.
        voxel: One of its own in the middle of that slice, for viewers.
    """

    volume_ml: float
    class_ml: list[float]
    center_mm: tuple[float, float, float]
    diameter_mm: float
    voxel: list[int]


@dataclass(frozen=True)
class Estimate:
    """A mean over patients, and its 95% interval."""

    mean: float
    low: float
    high: float
