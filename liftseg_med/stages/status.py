"""How a patient fared, judged by the results in their folder."""

from dataclasses import dataclass

from liftseg_med.folder import PatientFolder, Record
from liftseg_med.stages.task import Task


@dataclass(frozen=True)
class Outcome:
    id: str
    cause: str | None  # of the failure
    warnings: list[str]
    rows: list[Record]  # of metrics.tsv

    @property
    def failed(self) -> bool:
        return self.cause is not None

    @property
    def status(self) -> str:
        return "failed" if self.failed else "ok"

    @property
    def message(self) -> str:
        return self.cause or "; ".join(self.warnings)


def outcome(task: Task, folder: PatientFolder) -> Outcome:
    """Results count only if every stage up to the score was made from the task's inputs."""
    records = {stage: folder.read(stage) for stage in task.keys if stage != "report"}
    if missing := [stage for stage in task.unfinished(folder) if stage != "report"]:
        failure = folder.read("failure")
        cause = (
            f"{missing[0]} did not finish: its job was stopped, or ran out of memory, time or "
            f"disk. See logs/{missing[0]}.log, and run again."
        )
        if failure.get("key") in [task.keys[stage] for stage in missing]:
            cause = failure["message"]
        return Outcome(task.patient.id, cause, [], [])
    warnings = [warning for record in records.values() for warning in record["warnings"]]
    return Outcome(task.patient.id, None, warnings, records["score"]["rows"])
