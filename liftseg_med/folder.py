"""The layout of an output folder. docs/outputs.md describes it for users."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from liftseg_med.io.files import read_json, write_json

FORMAT_VERSION = 1
OURS = "liftseg"
BASELINES = ("mmcv", "chan_vese", "convex_chan_vese")

RUN = "run.json"
SETTINGS = "settings.yaml"
COHORT_RESULTS = ("report.html", "metrics.tsv", "summary.tsv", "status.tsv")
SWEEP_RESULTS = ("sweep/report.html", "sweep/metrics.tsv", "sweep/summary.tsv")

Record = dict[str, Any]


def labels_name(method: str) -> str:
    return "labels.nii.gz" if method == OURS else f"labels_{method}.nii.gz"


# What each stage always writes, besides its record.
OUTPUTS = {
    "prepare": ("brain_mask.nii.gz",),
    "lift": ("features.npz",),
    "solve": (labels_name(OURS), "colors_itksnap.txt", "colors_slicer.ctbl", "view.txt"),
    **{method: (labels_name(method),) for method in BASELINES},
    "score": ("metrics.tsv", "provenance.json"),
    "report": ("report.html", "thumbnail.jpg"),
}


@dataclass(frozen=True)
class PatientFolder:
    """A stage's record is written last. It holds the stage's key, and lists the files written."""

    path: Path

    @classmethod
    def of(cls, outdir: Path, patient: str) -> "PatientFolder":
        return cls(outdir / "patients" / patient)

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    def record_path(self, name: str) -> Path:
        return self.path / "stages" / f"{name}.json"

    def read(self, name: str) -> Record:
        """A stage's record, the "task" or the last "failure"; empty if there is none."""
        try:
            return read_json(self.record_path(name))
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return {}

    def write(self, name: str, record: Record) -> None:
        write_json(self.record_path(name), record)

    def has(self, stage: str, key: str) -> bool:
        """Whether the stage's results are whole, and were made from what the key stands for."""
        record = self.read(stage)
        return record.get("key") == key and all((self / name).exists() for name in record["files"])

    def retire(self, stage: str) -> None:
        """Remove a stage's results. Labels are only renamed, until new ones replace them."""
        names = {*OUTPUTS[stage], *self.read(stage).get("files", ())}
        for name in names:
            path = self / name
            if name.startswith("labels") and path.exists():
                path.replace(self.outdated(name))
            elif ".." not in Path(name).parts and not Path(name).is_absolute():
                path.unlink(missing_ok=True)
        self.record_path(stage).unlink(missing_ok=True)

    def outdated(self, name: str) -> Path:
        return self / f"outdated_{name}"
