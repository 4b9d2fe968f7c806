"""From feature maps to labels, by our solver."""

from dataclasses import dataclass

import numpy as np

from liftseg_med.io.files import write_text
from liftseg_med.io.images.image import write_image
from liftseg_med.io.images.viewer_files import color_tables
from liftseg_med.lifting.features import Features
from liftseg_med.masks.label_files import write_labels
from liftseg_med.masks.label_sets import LabelSet, by_label
from liftseg_med.output import arrays
from liftseg_med.output.fit_folder import FitFolder
from liftseg_med.output.patient_folder import PatientFolder
from liftseg_med.records.stage_records import SolveRecord
from liftseg_med.settings.schema import SolveSettings
from liftseg_med.solver import segmentation
from liftseg_med.stages.patient.job import Job
from liftseg_med.stages.patient.slicing import SliceStack
from liftseg_med.volume import Grid

LARGEST_LESION_ML = 400  # nearly a third of a brain
LARGEST_AREA_AT_EDGE_MM2 = 100


@dataclass(frozen=True)
class Solved:
    """The solver's result.

    Attributes:
        labels: uint8, on the reference's whole grid.
        u: The soft membership of each class, shaped like the maps of a `SliceStack`.
        record: The warnings, and how the solve went.
    """

    labels: np.ndarray
    u: np.ndarray
    record: SolveRecord


def solve(
    features: Features,
    grid: Grid,
    settings: SolveSettings,
    threads: int = 1,
    label_set: LabelSet | None = None,
) -> Solved:
    """Minimize the energy on the feature maps, and put the labels on the reference's grid.

    They have the values of the patient's `label_set`. Without one, class k is k.
    """
    stack = SliceStack.of(features, grid)
    result = segmentation.solve(
        stack.maps,
        spacing=stack.spacing,
        mask=stack.mask,
        threads=threads,
        **settings.solver.model_dump(),
    )
    labels = stack.labels_to_grid(result.labels, len(settings.classes))
    if label_set:
        labels = label_set.from_class_numbers(labels)
    record = SolveRecord(
        warnings=_warnings(result, labels, grid, settings),
        iterations=result.iterations,
        energy=result.energy,
        converged=result.converged,
        history=result.history,
        a=by_label(features.names, result.a.tolist(), label_set),
        b=by_label(features.names, result.b.tolist(), label_set),
    )
    return Solved(labels, result.u, record)


def _warnings(
    result: segmentation.Result, labels: np.ndarray, grid: Grid, settings: SolveSettings
) -> list[str]:
    warnings = []
    if not result.converged and settings.solver.tol > 0:
        warnings.append(
            f"the solver did not converge in {result.iterations} iterations. Raise solver.max_iter"
        )
    lesion_ml = np.count_nonzero(labels) * grid.voxel_ml
    # A picture has no true size, and without a background the classes fill the image.
    size_is_telling = settings.solver.background and 1 not in grid.shape
    if lesion_ml == 0:
        warnings.append("no lesion was found: the labels are empty")
    elif lesion_ml > LARGEST_LESION_ML and size_is_telling:
        warnings.append(f"implausible lesion volume: {lesion_ml:.0f} ml. Look at the report")
    if size_is_telling and _area_at_edge_mm2(labels, grid) > LARGEST_AREA_AT_EDGE_MM2:
        warnings.append(
            f"the lesion reaches the end of {settings.channels[0]}, whose grid the labels have, so "
            "its volume may be cut short"
        )
    return warnings


def _area_at_edge_mm2(labels: np.ndarray, grid: Grid) -> float:
    """Of the lesion, on the faces of the grid."""
    voxels = [np.count_nonzero(labels.take([0, -1], axis)) for axis in range(3)]
    return float(np.dot(voxels, np.prod(grid.spacing) / np.array(grid.spacing)))


def _with_chosen_solver(settings: SolveSettings, folder: PatientFolder) -> SolveSettings:
    """In a fit: with the λ and the mode that cross-validation chose."""
    chosen = FitFolder(folder.outdir).read_choice().solver
    solver = settings.solver.model_copy(update=vars(chosen))
    return settings.model_copy(update={"solver": solver})


def run(job: Job) -> SolveRecord:
    """Write the labels, their color tables, and with `save_maps` the maps."""
    folder = job.folder
    settings = SolveSettings.model_validate(job.request.settings)
    if settings.fit:
        settings = _with_chosen_solver(settings, folder)
    settings = settings.model_copy(update={"channels": folder.read_channels()})
    label_set = folder.read_label_set(settings.classes)
    features = arrays.read_features(folder.features)
    grid = arrays.read_grid(folder)
    solved = solve(features, grid, settings, job.threads, label_set)

    files = _write_maps(folder, features, solved.u, grid, label_set) if settings.save_maps else []
    for name, text in color_tables(label_set.names).items():
        write_text(folder.path / name, text)
    write_labels(folder.labels(), solved.labels, grid, label_set)
    return solved.record.model_copy(update={"files": files})


def _write_maps(
    folder: PatientFolder, features: Features, u: np.ndarray, grid: Grid, label_set: LabelSet
) -> list[str]:
    """Write each label's feature map and soft membership as NIfTI, and return their names."""
    stack = SliceStack.of(features, grid)
    files = []
    for kind, images in (("feature", stack.maps), ("u", u)):
        for name, image in by_label(features.names, images, label_set).items():
            path = folder.saved_map(kind, name)
            write_image(path, stack.to_grid(image), grid)
            files.append(folder.relative_name(path))
    return files
