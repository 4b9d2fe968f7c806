"""Reading output folders of earlier formats, without changing them.

Format 1 kept a patient's settings and files in `stages/task.json`, and in each record only a
digest of them. It kept each window's histogram inside the window. Format 2 kept the lesion-wise
Dice of a fit beside the rows. Format 3 called a trial's confidence `sureness`, and wrote
view.txt with the labels.
"""

from pathlib import Path
from typing import Any

from liftseg_med.io.files import read_json
from liftseg_med.io.patients import Source
from liftseg_med.pipeline import settings_of_stage
from liftseg_med.settings.schema import Settings

TASK = "stages/task.json"


def upgrade_record(record: dict[str, Any], stage: str, patient_folder: Path) -> dict[str, Any]:
    """A stage's record in today's form. One that has that form already is returned as it is."""
    for row in record.get("rows", []) if "lesion_dice" in record else []:
        row["lesion_dice"] = record["lesion_dice"].get(row["method"], {}).get(row["region"])
    if stage == "solve":
        record["files"] = [name for name in record.get("files", []) if name != "view.txt"]
    if "sureness" in record:
        record["confidence"] = record.pop("sureness")
    if "request" in record:
        return record
    settings = Settings.model_validate(read_json(patient_folder / TASK)["settings"])
    request = {
        "stage": stage,
        "settings": settings_of_stage(stage, settings),
        "code": "format 1",
        "inputs": {},
    }
    upgraded = record | {"request": request}
    if stage == "lift":
        histograms = {name: window["histogram"] for name, window in record["windows"].items()}
        upgraded["histograms"] = {
            name: {"start": old["from"], "stop": old["to"], "counts": old["counts"]}
            for name, old in histograms.items()
        }
    return upgraded


def input_files(patient_folder: Path) -> dict[str, str]:
    """The patient's files by role; empty in a folder of a later format."""
    if not (patient_folder / TASK).exists():
        return {}
    files = read_json(patient_folder / TASK)["files"]
    return {role: str(Source(Path(file["path"]), file["volume"])) for role, file in files.items()}
