"""The labels as BraTS takes them: a file for each patient, named by their id, in its numbering."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from liftseg_med.errors import UsageError, suggestion
from liftseg_med.export.cases import Case
from liftseg_med.io.cohorts.naming_conventions import schemes_by_name
from liftseg_med.masks.label_files import write_labels
from liftseg_med.output import arrays
from liftseg_med.output.manifest import Manifest
from liftseg_med.settings.label_schemes import SCHEMES, describe_schemes

BRATS_SCHEMES = [name for name in SCHEMES if name.startswith("brats")]
INCOMPLETE = "incomplete"


def choose_scheme(asked: str | None, cases: Sequence[Case], manifest: Manifest) -> str:
    """The one asked for, or else that of the cohort.

    Raises:
        UsageError: If it is not known, or has no value for one of the classes.
    """
    settings = manifest.settings
    usable = [name for name in BRATS_SCHEMES if _values(name, settings.classes)]
    if asked and asked not in SCHEMES:
        raise UsageError(f"--scheme: there is no '{asked}'. {suggestion(asked, BRATS_SCHEMES)}")
    if not usable or (asked and not _values(asked, settings.classes)):
        raise UsageError(
            f"{asked or 'BraTS'} has no labels for the classes {', '.join(settings.classes)}. "
            "Export them as bids or nnunet."
        )
    if asked:
        return asked
    if settings.truth_labels in usable:
        return str(settings.truth_labels)

    truths = [Path(manifest.cohort, f"{case.id}-seg.nii.gz") for case in cases]  # as they would be
    by_id = {scheme for truth in truths for scheme in schemes_by_name(truth)} & set(usable)
    if len(by_id) == 1:
        return by_id.pop()
    if not by_id and settings.default_truth_labels in usable:
        return str(settings.default_truth_labels)
    choices = describe_schemes(sorted(by_id) or usable)
    raise UsageError(f"Say with --scheme how to number the labels: {choices}.")


def write_brats(root: Path, cases: Sequence[Case], classes: list[str], scheme: str) -> list[Path]:
    """Returns each patient's file of labels.

    BraTS would read a class that is not known as absent. So labels that do not tell all go into a
    folder of their own, and keep our values.
    """
    value_of_label = np.array([0, *_values(scheme, classes)], np.uint8)
    paths = []
    for case in cases:
        labels, folder = case.labels(), root / INCOMPLETE
        if case.label_set.is_complete:
            labels, folder = value_of_label[labels], root
        paths.append(folder / f"{case.id}.nii.gz")
        write_labels(paths[-1], labels, arrays.read_grid(case.folder), case.label_set)
    return paths


def _values(scheme: str, classes: list[str]) -> list[int]:
    """Each class's lowest value in a scheme. Empty unless all have one."""
    lowest = {name: value for value, name in reversed(SCHEMES[scheme].classes.items())}
    return [lowest[name] for name in classes] if set(classes) <= set(lowest) else []
