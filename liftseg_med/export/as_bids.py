"""The labels as a BIDS derivative."""

import re
from collections.abc import Sequence
from pathlib import Path

from liftseg_med import __version__
from liftseg_med.colors import color_of_label
from liftseg_med.export.cases import Case, distinct_names, letters_and_digits
from liftseg_med.io.files import write_json, write_text
from liftseg_med.io.images.bids_names import DATASET_DESCRIPTION
from liftseg_med.io.patients import Source
from liftseg_med.io.tables import rows_to_tsv
from liftseg_med.masks.label_files import write_labels
from liftseg_med.masks.label_sets import LabelSet
from liftseg_med.output import arrays
from liftseg_med.output.manifest import Manifest
from liftseg_med.pipeline import CORRECTED_METHOD

BIDS_VERSION = "1.10.0"
RAW = "raw"  # the name under which the sidecars refer to the dataset of the scans
README = """\
Lesion labels made by liftseg-med {version}, for research and not for diagnosis.

Files with desc-liftseg are automatic. Those with desc-corrected were corrected by a user.
Each lies on the grid of the first of {channels} that the patient has.
dseg.tsv names the labels, and export.tsv gives each patient's id in the run that they come from.
Labels that have a table of their own show only what it lists: of other classes, nothing is known.
"""

_BIDS_ID = re.compile(r"sub-[A-Za-z0-9]+(_ses-[A-Za-z0-9]+)?")


def write_bids(root: Path, cases: Sequence[Case], manifest: Manifest) -> list[Path]:
    """Returns each patient's file of labels."""
    settings = manifest.settings
    _write_description(root, manifest)
    readme = README.format(version=__version__, channels=", ".join(settings.channels))
    write_text(root / "README", readme)
    write_text(root / ".bidsignore", "export.tsv\n")
    _write_table(root / "dseg.tsv", LabelSet.of(settings))

    ids = [case.id for case in cases]
    names = distinct_names(ids, _BIDS_ID.fullmatch, _subject_name)
    paths = []
    for case in cases:
        name = names[case.id]
        datatype = "dwi" if case.channels[0] in ("dwi", "adc") else "anat"
        stem = root.joinpath(
            *name.split("_"), datatype, f"{name}_seg-lesion_desc-{case.method}_dseg"
        )
        path = Path(f"{stem}.nii.gz")
        write_labels(path, case.labels(), arrays.read_grid(case.folder), case.label_set)
        if not case.label_set.is_complete:
            _write_table(Path(f"{stem}.tsv"), case.label_set)
        write_json(Path(f"{stem}.json"), _sidecar(case, manifest))
        paths.append(path)
    return paths


def _write_table(path: Path, label_set: LabelSet) -> None:
    rows = [(value, name, color_of_label(value)) for value, name in label_set.names.items()]
    write_text(path, rows_to_tsv(["index", "name", "color"], rows))


def _subject_name(patient_id: str) -> str:
    return f"sub-{letters_and_digits(patient_id.removeprefix('sub-'))}"


def _write_description(root: Path, manifest: Manifest) -> None:
    description: dict[str, object] = {
        "Name": "Lesion labels",
        "BIDSVersion": BIDS_VERSION,
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "liftseg-med", "Version": __version__}],
    }
    if manifest.kind == "BIDS":
        description["DatasetLinks"] = {RAW: Path(manifest.cohort).as_uri()}
    write_json(root / DATASET_DESCRIPTION, description)


def _sidecar(case: Case, manifest: Manifest) -> dict[str, object]:
    provenance = case.folder.read_provenance()
    channels = provenance.channels
    scans = [
        Source.parse(provenance.inputs[c].file).path for c in channels if c in provenance.inputs
    ]
    is_corrected = case.method == CORRECTED_METHOD
    how = "corrected by a user" if is_corrected else "automatic"
    if case.decision == "accepted":
        how += ", and accepted in review"
    if not case.label_set.is_complete:
        how += f". They show {case.label_set.describe()}"
    sidecar: dict[str, object] = {
        "Description": f"Lesion labels by liftseg-med, {how}.",
        "Manual": is_corrected,
        "SpatialReference": "orig",
    }
    dataset = Path(manifest.cohort).resolve()
    if manifest.kind == "BIDS" and all(scan.is_relative_to(dataset) for scan in scans):
        sources = [f"bids:{RAW}:{scan.relative_to(dataset).as_posix()}" for scan in scans]
        sidecar |= {"Sources": sources, "SpatialReference": sources[0]}
    return sidecar
