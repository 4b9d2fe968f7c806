"""All that the jobs of one patient need to know, so that none reads the cohort again."""

from dataclasses import dataclass
from pathlib import Path

from liftseg_med.folder import OURS, PatientFolder, Record
from liftseg_med.io.patients import Patient, Source
from liftseg_med.settings.schema import Settings


@dataclass(frozen=True)
class Task:
    patient: Patient
    settings: Settings
    keys: dict[str, str]  # by stage, in order: a digest of all that its results depend on
    stamps: dict[str, Record]  # by file: how it looked at planning, and the token for its content
    import_from: str | None = None  # the folder that holds a user's lifting

    @property
    def methods(self) -> list[str]:
        return [OURS, *self.settings.baselines]

    def record(self) -> Record:
        files = self.patient.files.items()
        return {
            "patient": self.patient.id,
            "files": {role: {"path": str(s.path), "volume": s.volume} for role, s in files},
            "problems": self.patient.problems,
            "settings": self.settings.model_dump(mode="json"),
            "keys": self.keys,
            "stamps": self.stamps,
            "import_from": self.import_from,
        }

    @classmethod
    def stored(cls, folder: PatientFolder) -> "Task | None":
        if not (record := folder.read("task")):
            return None
        files = {r: Source(Path(f["path"]), f["volume"]) for r, f in record["files"].items()}
        return cls(
            Patient(record["patient"], files, record["problems"]),
            Settings.model_validate(record["settings"]),
            *(record[name] for name in ("keys", "stamps", "import_from")),
        )

    def unfinished(self, folder: PatientFolder) -> list[str]:
        """The stages to run: those without current results, and those that depend on them."""
        stages = list[str]()
        for stage, key in self.keys.items():
            if {*self.inputs_of(stage)} & {*stages} or not folder.has(stage, key):
                stages.append(stage)
        return stages

    def inputs_of(self, stage: str) -> list[str]:
        solvers = ["solve", *self.settings.baselines]
        chain = {"prepare": [], "lift": ["prepare"], "score": solvers, "report": ["score"]}
        return chain.get(stage, ["lift"])
