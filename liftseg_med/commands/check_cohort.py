"""`liftseg-med check`: every problem that the headers can show, in one pass."""

from dataclasses import dataclass
from pathlib import Path

from liftseg_med.commands.console import print_table
from liftseg_med.errors import ScanError
from liftseg_med.io.channels import channels_sharing_grid, open_headers
from liftseg_med.io.cohorts import read_cohort
from liftseg_med.io.diffusion_series import is_diffusion_series
from liftseg_med.io.images import Image
from liftseg_med.io.patients import OPTIONAL_ROLES, Patient
from liftseg_med.settings.own_lifting import find_own_lifting
from liftseg_med.settings.schema import Settings
from liftseg_med.stages.cohort_settings import settings_for_cohort
from liftseg_med.stages.models import find_model


@dataclass(frozen=True)
class Findings:
    """What one patient's headers show."""

    cells: dict[str, str]  # for the table, by role; a role with a problem has none
    problems: list[str]
    warnings: list[str]


def check_cohort(path: Path, settings: Settings) -> int:
    """Print a table of the patients and their problems. Returns 1 if any would fail, else 0."""
    find_own_lifting(settings.lifting, Path.cwd())
    find_model(settings)
    cohort = read_cohort(path, settings.channels)
    settings = settings_for_cohort(settings, cohort, path)
    roles = [*settings.channels, *OPTIONAL_ROLES]

    rows, messages, failing = [], [], 0
    for patient in cohort.patients:
        found = _check_patient(patient, settings)
        cells = [found.cells.get(role, "PROBLEM") for role in roles]
        rows.append([patient.id, *cells, "problem" if found.problems else "ok"])
        messages += [f"Problem: patient {patient.id}: {text}" for text in found.problems]
        messages += [f"Warning: patient {patient.id}: {text}" for text in found.warnings]
        failing += bool(found.problems)

    header = ["patient", *roles, "status"]
    print_table(header, rows, text_columns=len(header))
    print(*messages, sep="\n")
    scheme = settings.truth_labels or settings.default_truth_labels or "the preset's classes"
    print(
        f"{cohort.kind}: {len(rows)} patients, {failing} with problems. Truth is read as {scheme}."
    )
    return 1 if failing else 0


def _check_patient(patient: Patient, settings: Settings) -> Findings:
    images, problems = open_headers(patient, [*settings.channels, *OPTIONAL_ROLES])
    cells = {role: _describe_grid(image) for role, image in images.items()}
    if "adc" not in patient.files and "dwi" in images and is_diffusion_series(images["dwi"]):
        cells["adc"] = "from dwi"

    grids = {name: images[name].grid for name in settings.channels if name in images}
    for role in OPTIONAL_ROLES:
        if role not in patient.files:
            cells[role] = "-"
        elif role in images and grids:
            stated = settings.truth_channel if role == "truth" else None
            considered = {stated: grids[stated]} if stated in grids else grids
            try:
                cells[role] = f"on {channels_sharing_grid(role, images[role], considered)[0]}"
            except ScanError as error:
                del cells[role]
                problems.append(str(error))

    warnings = [f"{role}: {doubt}" for role, image in images.items() for doubt in image.doubts]
    return Findings(cells, problems, warnings)


def _describe_grid(image: Image) -> str:
    """As in 240x240x155 (1x1x1 mm), from left to right first."""
    shape = "x".join(str(length) for length in reversed(image.grid.shape))
    spacing = "x".join(f"{size:.2g}" for size in reversed(image.grid.spacing))
    return f"{shape} ({spacing} mm)"
