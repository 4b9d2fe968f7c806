"""From feature maps to labels, by our solver."""

from dataclasses import dataclass

import numpy as np

from liftseg_med.colors import viewer_files
from liftseg_med.folder import OURS, PatientFolder, Record, labels_name
from liftseg_med.io.files import write_text
from liftseg_med.io.images import write_image
from liftseg_med.settings.schema import Settings
from liftseg_med.solver import segmentation
from liftseg_med.stages.stored import Features, read_grid
from liftseg_med.stages.task import Task
from liftseg_med.volume import Grid, slice_axis, uncrop

NO_LESION = "no lesion was found: the labels are empty"
LARGEST_LESION_ML = 400  # nearly a third of a brain


@dataclass(frozen=True)
class Slices:
    """Feature maps as the solvers take them, with the axis that slices run across first."""

    features: Features
    grid: Grid

    @property
    def axis(self) -> int:
        return slice_axis(self.grid.spacing, self.grid.shape)

    def arguments(self) -> tuple[np.ndarray, tuple[float, ...], np.ndarray]:
        """The maps, their spacing and their mask."""
        order = [self.axis, *(other for other in range(3) if other != self.axis)]
        maps = np.moveaxis(self.features.maps, self.axis + 1, 1)
        spacing = tuple(self.grid.spacing[axis] for axis in order)
        return maps, spacing, np.moveaxis(self.features.domain, self.axis, 0)

    def on_grid(self, image: np.ndarray) -> np.ndarray:
        return uncrop(np.moveaxis(image, 0, self.axis), self.features.box, self.grid.shape)

    def labels_on_grid(self, labels: np.ndarray, classes: int) -> np.ndarray:
        """A last map for the background claims voxels like any class, and they get label 0."""
        return self.on_grid(labels * (labels <= classes))


@dataclass(frozen=True)
class Solved:
    labels: np.ndarray
    result: segmentation.Result
    record: Record


def solve(features: Features, grid: Grid, settings: Settings, threads: int = 1) -> Solved:
    slices = Slices(features, grid)
    maps, spacing, mask = slices.arguments()
    options = settings.solver.model_dump()
    result = segmentation.solve(maps, spacing=spacing, mask=mask, threads=threads, **options)
    labels = slices.labels_on_grid(result.labels, len(settings.classes))

    warnings = []
    if not result.converged and settings.solver.tol > 0:
        warnings.append(
            f"the solver did not converge in {result.iterations} iterations. Raise solver.max_iter"
        )
    if not (ml := np.count_nonzero(labels) * grid.voxel_ml):
        warnings.append(NO_LESION)
    elif ml > LARGEST_LESION_ML and settings.solver.background and 1 not in grid.shape:
        warnings.append(f"implausible lesion volume: {ml:.0f} ml. Look at the report")
    record = {
        "warnings": warnings,
        **{
            name: getattr(result, name) for name in ("iterations", "energy", "converged", "history")
        },
        "a": dict(zip(features.names, result.a.tolist(), strict=True)),
        "b": dict(zip(features.names, result.b.tolist(), strict=True)),
    }
    return Solved(labels, result, record)


def run(task: Task, folder: PatientFolder, threads: int) -> Record:
    settings, features, grid = task.settings, Features.load(folder), read_grid(folder)
    solved, files = solve(features, grid, settings, threads), []
    if settings.save_maps:
        slices = Slices(features, grid)
        for kind, maps in (("feature", slices.arguments()[0]), ("u", solved.result.u)):
            for name, image in zip(features.names, maps, strict=True):
                files.append(f"maps/{kind}_{name}.nii.gz")
                write_image(folder / files[-1], slices.on_grid(image), grid)
    for name, text in viewer_files(settings.classes, settings.channels).items():
        write_text(folder / name, text)
    write_image(folder / labels_name(OURS), solved.labels, grid)
    return solved.record | {"files": files}
