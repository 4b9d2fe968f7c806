"""Reading a cohort from a public dataset's folder, as it was downloaded."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from liftseg_med.errors import UsageError
from liftseg_med.ids import ListedId, check_ids
from liftseg_med.io.dataset_files import DatasetImage, find_images, image_stem
from liftseg_med.io.decathlon import is_decathlon, list_decathlon
from liftseg_med.io.naming_conventions import CONVENTIONS, NamingConvention
from liftseg_med.io.patients import OPTIONAL_ROLES, Cohort, Patient, Source


def read_folder(root: Path, channels: Sequence[str]) -> Cohort:
    """Recognize a dataset folder's layout, and list its patients.

    Args:
        root: The dataset folder, which is searched to any depth.
        channels: The channels to look for, the reference first.

    Returns:
        The patients sorted by id, with the layout's name and its label scheme. Where several
        files fit one role, the patient gets none of them, and a problem that lists them.

    Raises:
        UsageError: If no layout or several fit, there is no patient, or an id is unusable.
    """
    reference = channels[0]
    if is_decathlon(root):
        images = list_decathlon(root, channels)
        cohort = Cohort("Decathlon", _group_by_patient(images), "decathlon")
    else:
        images_by_convention = _parse_file_names(root, [*channels, *OPTIONAL_ROLES])
        convention = _choose_convention(root, images_by_convention, reference)
        images = images_by_convention[convention]
        cohort = Cohort(convention.name, _group_by_patient(images), convention.truth_labels)

    if not cohort.patients:
        raise UsageError(f"{root} holds no {reference} scan. Check the folder and the preset.")
    check_ids([ListedId(patient.id, f"patient {patient.id}") for patient in cohort.patients], root)
    return cohort


def _parse_file_names(root: Path, roles: list[str]) -> dict[NamingConvention, list[DatasetImage]]:
    """The images that have one of these roles, grouped by the convention that they follow."""
    images_by_convention = defaultdict(list)
    for path in find_images(root):
        stem = image_stem(path)
        for convention in CONVENTIONS:
            image = convention.parse(path, stem)
            if image is not None and image.role in roles:
                images_by_convention[convention].append(image)
                break
    return images_by_convention


def _choose_convention(
    root: Path, images_by_convention: dict[NamingConvention, list[DatasetImage]], reference: str
) -> NamingConvention:
    """The convention that the reference channel's files follow. UsageError unless there is one."""
    fitting = []
    for convention, images in images_by_convention.items():
        if any(image.role == reference for image in images):
            fitting.append(convention)

    if not fitting:
        known = ", ".join(convention.name for convention in CONVENTIONS)
        raise UsageError(
            f"{root} holds no {reference} scan named as in {known} or Decathlon. "
            "Check the preset, or list the files in a sample sheet."
        )
    if len(fitting) > 1:
        mixed = " and ".join(convention.name for convention in fitting)
        raise UsageError(
            f"{root} mixes the layouts {mixed}, whose labels may differ. "
            "Run each on its own, or list the files in a sample sheet."
        )
    return fitting[0]


def _group_by_patient(images: list[DatasetImage]) -> list[Patient]:
    """The patients that these images belong to, sorted by id."""
    images_by_id = defaultdict(list)
    for image in images:
        images_by_id[image.patient].append(image)
    return [_patient(patient_id, images_by_id[patient_id]) for patient_id in sorted(images_by_id)]


def _patient(patient_id: str, images: list[DatasetImage]) -> Patient:
    """A patient with these images. Several for one role are a problem, as any pick is a guess."""
    sources_by_role: dict[str, list[Source]] = defaultdict(list)
    for image in images:
        sources_by_role[image.role].append(image.source)

    files = {}
    problems = []
    for role, sources in sources_by_role.items():
        if len(sources) == 1:
            files[role] = sources[0]
        else:
            listed = " and ".join(map(str, sources))
            problems.append(
                f"{role}: {len(sources)} files fit: {listed}. Keep one, or name it in a sample "
                "sheet."
            )
    return Patient(patient_id, files, problems)
