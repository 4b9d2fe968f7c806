"""dataset.json, as the Decathlon and both versions of nnU-Net write it."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from liftseg_med.errors import UsageError
from liftseg_med.io.files import read_user_text

DESCRIPTION = "dataset.json"
LABEL_FOLDERS = ("labelsTr", "labelsTs")


@dataclass(frozen=True)
class Case:
    """A patient whose files the description lists itself, in place of the usual folders."""

    images: list[Path]  # by the channel's number
    label: Path | None


@dataclass(frozen=True)
class Description:
    """What dataset.json says.

    Attributes:
        channels: Their names, by number.
        labels: The values of each label, by its name. One with several is a region.
        whole_files: The names of the files that hold all channels of a patient.
        cases: By id. Usually there are none.
        file_ending: Of all images; empty if it is not stated.
    """

    channels: dict[int, str]
    labels: dict[str, list[int]]
    whole_files: frozenset[str]
    cases: dict[str, Case]
    file_ending: str


def read_description(path: Path) -> Description:
    """Raises UsageError if it is unreadable."""
    try:
        content = json.loads(read_user_text(path))
        channels = content.get("channel_names") or content["modality"]
        return Description(
            channels={int(number): str(name) for number, name in channels.items()},
            labels=_labels(content.get("labels", {})),
            whole_files=_file_names([*content.get("training", []), *content.get("test", [])]),
            cases={
                patient: _case(files, path.parent)
                for patient, files in _mapping(content.get("dataset")).items()
            },
            file_ending=str(content.get("file_ending", "")),
        )
    except (ValueError, KeyError, AttributeError, TypeError):
        raise UsageError(
            f"{path} must be JSON with 'channel_names' or 'modality', and 'labels'. Correct it, or "
            "download it again."
        ) from None


def _labels(stated: dict[str, Any]) -> dict[str, list[int]]:
    """The Decathlon has a name for each value. nnU-Net 2 has one or more values for each name."""
    if not all(key.isdigit() for key in stated):
        return {
            name: [int(value) for value in (values if isinstance(values, list) else [values])]
            for name, values in stated.items()
        }
    labels: dict[str, list[int]] = {}
    for value, name in stated.items():
        labels.setdefault(str(name), []).append(int(value))
    return labels


def _file_names(entries: Iterable[str | dict[str, str]]) -> frozenset[str]:
    paths = (entry if isinstance(entry, str) else entry["image"] for entry in entries)
    return frozenset(Path(path).name for path in paths if isinstance(path, str))


def _mapping(value: Any) -> dict[str, Any]:
    """Some descriptions use the key "dataset" for a title."""
    return value if isinstance(value, dict) else {}


def _case(files: dict[str, Any], folder: Path) -> Case:
    label = files.get("label")
    return Case([folder / image for image in files["images"]], folder / label if label else None)
