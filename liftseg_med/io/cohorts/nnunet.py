"""The layout of nnU-Net and of the Medical Segmentation Decathlon.

dataset.json numbers the channels, and names the labels. In imagesTr/ and imagesTs/, a patient has
either one 4D file with the channels in that order, or a file for each channel, ending in _0000,
_0001 and so on. The truth is in labelsTr/ or labelsTs/.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from liftseg_med.errors import MissingChannel, UsageError
from liftseg_med.io.cohorts.aliases import ALIASES, role_of
from liftseg_med.io.cohorts.dataset_description import (
    DESCRIPTION,
    LABEL_FOLDERS,
    Description,
    read_description,
)
from liftseg_med.io.cohorts.dataset_files import DatasetImage, find_images
from liftseg_med.io.patients import Source, image_stem

IMAGE_FOLDERS = ("imagesTr", "imagesTs")
RESERVED = ("patient", "truth", "mask", "strokes", "mean", "background")
LONGEST_NAME = 34  # which leaves room for an ending

_CHANNEL_FILE = re.compile(r"(?P<patient>.+)_(?P<channel>\d{4})")


def is_nnunet(root: Path) -> bool:
    """Whether a folder has a description, and images in one of the ways that it allows."""
    if not (root / DESCRIPTION).is_file():
        return False
    if any((root / name).is_dir() for name in IMAGE_FOLDERS):
        return True
    try:
        return bool(read_description(root / DESCRIPTION).cases)
    except UsageError:
        return False  # some other file of that name


def list_nnunet(
    root: Path, channels: Sequence[str], allows_holes: bool = False
) -> list[DatasetImage]:
    """List the training and test scans of these channels, and every truth.

    Raises:
        UsageError: If dataset.json is unreadable, or does not list a channel that is needed.
    """
    description = read_description(root / DESCRIPTION)
    role_by_number = _roles(description, channels, root / DESCRIPTION, allows_holes)
    if description.cases:
        return list(_listed_cases(description, role_by_number, root))

    def files_in(folders: Sequence[str]) -> list[Path]:
        paths = [path for folder in folders for path in find_images(root / folder)]
        return [path for path in paths if path.name.endswith(description.file_ending)]

    truths = files_in(LABEL_FOLDERS)
    # A name such as case_0001 may be a whole patient. Then it is listed, or its truth has it too.
    whole_files = description.whole_files | {path.name for path in truths}
    images = [DatasetImage(image_stem(path), "truth", Source(path)) for path in truths]
    for path in files_in(IMAGE_FOLDERS):
        images += _scans_in_file(path, role_by_number, whole_files)
    return images


def channel_names(description: Description) -> dict[int, str]:
    """Names that settings allow, by the channels' numbers: "T1gd" becomes t1c."""
    usual = [role for role in ALIASES if role not in RESERVED]
    titles = [role_of(title, usual) or title for _, title in sorted(description.channels.items())]
    return dict(zip(sorted(description.channels), _as_names(titles, "channel"), strict=True))


def settings_of_dataset(root: Path) -> dict[str, object]:
    """The channels, classes and regions that dataset.json gives, as settings for a fit.

    Each value is a class. If only regions have it, it is named after the smallest of them.
    """
    description = read_description(root / DESCRIPTION)
    labels = {
        title: set(values) - {0}
        for title, values in description.labels.items()
        if title != "ignore" and set(values) - {0}
    }
    if not labels:
        raise UsageError(f"{root / DESCRIPTION} names no labels. Add them, or give --classes.")
    names = dict(zip(labels, _as_names(list(labels), "label"), strict=True))

    classes: dict[int, str] = {}
    for value in sorted(set().union(*labels.values())):
        smallest = min((t for t in labels if value in labels[t]), key=lambda t: len(labels[t]))
        name = names[smallest] if len(labels[smallest]) == 1 else f"{names[smallest]}_only"
        classes[value] = f"{names[smallest]}_{value}" if name in classes.values() else name
    regions = {
        names[title]: [classes[value] for value in sorted(values)]
        for title, values in labels.items()
        if names[title] not in classes.values()
    }
    if len(classes) > 1 and all(len(members) < len(classes) for members in regions.values()):
        regions["all_labels"] = list(classes.values())
    return {
        "channels": list(channel_names(description).values()),
        "classes": list(classes.values()),
        "regions": regions,
        "segment_names": {title: name for title, name in names.items() if title != name},
    }


def _as_names(titles: list[str], kind: str) -> list[str]:
    """Lower-case words that start with a letter, and differ from each other."""
    words = [re.sub("[^a-z0-9]+", "_", title.lower()).strip("_") for title in titles]
    words = [word if re.match("[a-z]", word) else f"{kind}_{word}" for word in words]
    words = [word[:LONGEST_NAME] for word in words]
    return [
        f"{word}_{index}" if words.count(word) > 1 or word in RESERVED else word
        for index, word in enumerate(words)
    ]


def _roles(
    description: Description, channels: Sequence[str], path: Path, allows_holes: bool
) -> dict[int, str]:
    """The role of each channel's number. Channels that have none are left out."""
    own_names = channel_names(description)
    roles = {
        number: role_of(own_names[number], channels) or role_of(title, [*channels, "mask"])
        for number, title in description.channels.items()
    }
    missing = [channel for channel in channels if channel not in roles.values()]
    if missing and (not allows_holes or len(missing) == len(channels)):
        raise MissingChannel(
            f"{path} lists no {' or '.join(missing)}; its channels are "
            f"{', '.join(own_names.values())}. Check the preset, or name them as it does."
        )
    return {number: role for number, role in roles.items() if role}


def _listed_cases(
    description: Description, role_by_number: dict[int, str], root: Path
) -> Iterator[DatasetImage]:
    for patient, case in description.cases.items():
        for number, path in enumerate(case.images):
            if number in role_by_number:
                yield DatasetImage(patient, role_by_number[number], Source(path))
        if case.label:
            yield DatasetImage(patient, "truth", Source(case.label, named_in=root / DESCRIPTION))


def _scans_in_file(
    path: Path, role_by_number: dict[int, str], whole_files: Collection[str]
) -> list[DatasetImage]:
    """The wanted channels in one file: all of them in a 4D file, else one or none."""
    stem = image_stem(path)
    channel_file = _CHANNEL_FILE.fullmatch(stem)
    if channel_file and path.name not in whole_files:
        role = role_by_number.get(int(channel_file["channel"]))
        return [DatasetImage(channel_file["patient"], role, Source(path))] if role else []
    if whole_files and path.name not in whole_files and path.parent.name == "imagesTr":
        return []  # neither listed nor labelled, and so a stray
    return [
        DatasetImage(stem, role, Source(path, volume=number))
        for number, role in role_by_number.items()
    ]
