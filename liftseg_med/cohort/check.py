"""`liftseg-med check`: every problem that the headers can show, in one pass."""

from pathlib import Path

from liftseg_med.cohort.console import print_table
from liftseg_med.cohort.plan import find_own_lifting, read_cohort_with
from liftseg_med.errors import ScanError
from liftseg_med.io.channels import channels_sharing_grid, open_headers
from liftseg_med.io.diffusion_series import is_diffusion_series
from liftseg_med.io.images import Image
from liftseg_med.settings.schema import Settings


def check_cohort(path: Path, settings: Settings) -> int:
    """Gives the exit status: 1 if any patient would fail."""
    find_own_lifting(settings, Path.cwd())
    cohort, settings = read_cohort_with(path, settings)
    roles = [*settings.channels, "truth", "mask"]
    rows, lines, failing = [], [], 0
    for patient in cohort.patients:
        images, problems = open_headers(patient, roles)
        cells = {name: _describe(image) for name, image in images.items()}
        grids = {name: images[name].grid for name in settings.channels if name in images}
        if "adc" not in patient.files and "dwi" in images and is_diffusion_series(images["dwi"]):
            cells["adc"] = "from dwi"
        for role in [role for role in ("truth", "mask") if role in images and grids]:
            stated = settings.truth_channel if role == "truth" else None
            considered = {stated: grids[stated]} if stated in grids else grids
            try:
                cells[role] = f"on {channels_sharing_grid(role, images[role], considered)[0]}"
            except ScanError as error:
                del cells[role]
                problems.append(str(error))
        absent = {r: "-" for r in ("truth", "mask") if r not in patient.files}
        found = [(absent | cells).get(role, "PROBLEM") for role in roles]
        rows.append([patient.id, *found, "problem" if problems else "ok"])
        lines += [f"Problem: patient {patient.id}: {problem}" for problem in problems]
        doubts = (f"{role}: {doubt}" for role, image in images.items() for doubt in image.doubts)
        lines += [f"Warning: patient {patient.id}: {doubt}" for doubt in doubts]
        failing += bool(problems)

    print_table(["patient", *roles, "status"], rows, labels=len(roles) + 2)
    print(*lines, sep="\n")
    scheme = settings.truth_labels or settings.default_truth_labels or "the preset's classes"
    print(
        f"{cohort.kind}: {len(rows)} patients, {failing} with problems. Truth is read as {scheme}."
    )
    return 1 if failing else 0


def _describe(image: Image) -> str:
    shape = "x".join(map(str, image.grid.shape[::-1]))
    return f"{shape} ({'x'.join(f'{h:.2g}' for h in image.grid.spacing[::-1])} mm)"
