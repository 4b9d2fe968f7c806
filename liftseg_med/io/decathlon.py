"""The layout of the Medical Segmentation Decathlon, and nnU-Net's variant of it.

dataset.json numbers the channels. In imagesTr/ and imagesTs/, a patient has either one 4D file
with the channels in that order, or a file for each channel, ending in _0000, _0001 and so on.
The truth is in labelsTr/.
"""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from liftseg_med.errors import UsageError
from liftseg_med.io.aliases import role_of
from liftseg_med.io.dataset_files import DatasetImage, find_images, image_stem
from liftseg_med.io.files import read_user_text
from liftseg_med.io.patients import OPTIONAL_ROLES, Source

_CHANNEL_FILE = re.compile(r"(?P<patient>.+)_(?P<channel>000\d)")


def is_decathlon(root: Path) -> bool:
    """Whether a folder has the Decathlon's description and training images."""
    return (root / "dataset.json").is_file() and (root / "imagesTr").is_dir()


def list_decathlon(root: Path, channels: Sequence[str]) -> list[DatasetImage]:
    """List the training and test scans of these channels, and every truth.

    Raises:
        UsageError: If dataset.json is unreadable, or does not list one of the channels.
    """
    role_by_number = _read_channel_numbers(root / "dataset.json", channels)
    images = []
    for folder in ("imagesTr", "imagesTs"):
        for path in find_images(root / folder):
            images += _scans_in_file(path, role_by_number)
    for path in find_images(root / "labelsTr"):
        images.append(DatasetImage(image_stem(path), "truth", Source(path)))
    return images


def _read_channel_numbers(description: Path, channels: Sequence[str]) -> dict[int, str]:
    """The role of each channel number in dataset.json. Channels that have none are left out."""
    roles = [*channels, *OPTIONAL_ROLES]
    try:
        content = json.loads(read_user_text(description))
        names = content.get("modality") or content["channel_names"]  # the second is nnU-Net's
        listed = {int(number): role_of(name, roles) for number, name in names.items()}
    except (ValueError, KeyError, AttributeError, TypeError):
        raise UsageError(f"{description} has no readable 'modality'. Download it again.") from None

    missing = [channel for channel in channels if channel not in listed.values()]
    if missing:
        raise UsageError(f"{description} lists no {' or '.join(missing)}. Check the preset.")
    return {number: role for number, role in listed.items() if role}


def _scans_in_file(path: Path, role_by_number: dict[int, str]) -> list[DatasetImage]:
    """The wanted channels in one file: all of them in a 4D file, else one or none."""
    stem = image_stem(path)
    channel_file = _CHANNEL_FILE.fullmatch(stem)
    # A name such as case_0001 may be a whole patient. Its truth then has the very same name.
    if channel_file is None or _has_truth_of_same_name(path):
        return [
            DatasetImage(stem, role, Source(path, volume=number))
            for number, role in role_by_number.items()
        ]
    role = role_by_number.get(int(channel_file["channel"]))
    if role is None:
        return []
    return [DatasetImage(channel_file["patient"], role, Source(path))]


def _has_truth_of_same_name(path: Path) -> bool:
    return (path.parent.parent / "labelsTr" / path.name).exists()
