"""The aligned channels and the labels as a training set for nnU-Net 2."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from liftseg_med import __version__
from liftseg_med.export.cases import Case, distinct_names, letters_and_digits
from liftseg_med.io.cohorts.dataset_description import DESCRIPTION
from liftseg_med.io.files import write_json
from liftseg_med.io.images.geometry import with_one_orientation
from liftseg_med.io.images.image import write_image
from liftseg_med.output import arrays
from liftseg_med.settings.label_schemes import BACKGROUND
from liftseg_med.settings.schema import Settings

ENDING = ".nii.gz"

_PLAIN_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]*")


def suits_nnunet(case: Case, settings: Settings) -> bool:
    """It has no way to state a missing channel, or a class that is not known."""
    return case.channels == settings.channels and case.label_set.is_complete


def write_nnunet(root: Path, cases: Sequence[Case], settings: Settings) -> list[Path]:
    """Returns each patient's file of labels."""
    names = distinct_names([case.id for case in cases], _PLAIN_ID.fullmatch, letters_and_digits)
    paths = []
    for case in cases:
        name = names[case.id]
        grid = with_one_orientation(arrays.read_grid(case.folder))
        for number, channel in enumerate(settings.channels):
            # A channel is NaN in brain that it does not cover, and a network cannot train on that.
            data = np.nan_to_num(arrays.read_channel(case.folder, channel, ()), copy=False)
            write_image(root / "imagesTr" / f"{name}_{number:04}{ENDING}", data, grid)
        paths.append(root / "labelsTr" / f"{name}{ENDING}")
        write_image(paths[-1], case.labels(), grid)

    description = {
        "description": f"Model-labelled by liftseg-med {__version__}. export.tsv says which "
        "labels a user has corrected or accepted.",
        "channel_names": {str(number): name for number, name in enumerate(settings.channels)},
        "labels": {name: value for value, name in enumerate([BACKGROUND, *settings.classes])},
        "numTraining": len(cases),
        "file_ending": ENDING,
    }
    write_json(root / DESCRIPTION, description)
    return paths
