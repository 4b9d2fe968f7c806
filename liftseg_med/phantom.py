"""Seeded head phantoms with a known lesion, and with what makes real scans hard.

They have gray and white matter, CSF, a skull, noise, a bias field and thick slices, and the head
moves between sequences. The anatomy is a caricature: figures on it are phantom figures.
"""

from enum import IntEnum
from pathlib import Path
from typing import Literal

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from liftseg_med.io.files import write_text
from liftseg_med.io.geometry import grid_of, header_from_affine
from liftseg_med.io.images import write_image
from liftseg_med.io.tables import tsv
from liftseg_med.morphology import smooth
from liftseg_med.volume import Grid, Volume

Kind = Literal["glioma", "abscess", "stroke"]
Tissue = IntEnum("Tissue", "AIR SCALP BONE CSF GRAY WHITE EDEMA NECROSIS RIM PUS CAPSULE", start=0)

# By tissue, in the order above, relative to white matter. ADC is in 10⁻³ mm²/s.
SIGNAL = {
    "t1c": (0, 1.7, 0.08, 0.25, 0.78, 1, 0.72, 0.5, 1.75, 0.55, 1.7),
    "t2": (0, 1.2, 0.08, 3.0, 1.3, 1, 2.0, 2.7, 1.7, 2.1, 1.0),
    "flair": (0, 1.2, 0.08, 0.25, 1.2, 1, 1.85, 1.45, 1.7, 1.5, 1.1),
    "b0": (0, 0.2, 0.03, 3.0, 1.3, 1, 1.9, 2.6, 1.7, 2.1, 1.0),
}
ADC = (0, 1.5, 0, 3.0, 0.85, 0.75, 1.5, 2.2, 1.1, 0.5, 1.0)
SIGNAL["dwi"] = tuple(np.multiply(SIGNAL["b0"], np.exp(-np.array(ADC))))

# The reference comes first. Truth is labelled as the matching preset expects it.
SLICES_MM: dict[str, dict[str, float]] = {
    "glioma": {"t1c": 1.5, "t2": 4, "flair": 4},
    "abscess": {"dwi": 4, "t2": 5},
    "stroke": {"dwi": 4},
}
TRUTH = {
    "glioma": {Tissue.NECROSIS: 1, Tissue.EDEMA: 2, Tissue.RIM: 4},
    "abscess": {Tissue.PUS: 1, Tissue.CAPSULE: 1, Tissue.EDEMA: 2},
    "stroke": {Tissue.PUS: 1},
}
FIELD_OF_VIEW_MM = np.array([160, 210, 176])  # top, front, right
BRAIN_RADII_MM = (58, 82, 66)
NOISE = {"dwi": 0.025, "b0": 0.04, "t1c": 0.04, "t2": 0.06, "flair": 0.05}
BIAS = 0.15  # from the center to the brain's edge, at most
MOVE_DEGREES, MOVE_MM = 4, 4  # about and along each axis, at most


def make(kind: Kind, seed: int, pixel_mm: float = 1.25, lesion: bool = True) -> dict[str, Volume]:
    """The channels of one patient, then the "truth" on the first one's grid."""
    rng = np.random.default_rng([seed, *kind.encode()])
    model = _grid(pixel_mm, pixel_mm)
    tissues = _head(model, rng)
    if lesion:
        _add_lesion(tissues, kind, model, rng)
    texture = 1 + 0.03 * _noise(model, 4, rng)

    volumes = dict[str, Volume]()
    for name, slice_mm in SLICES_MM[kind].items():
        grid = _grid(pixel_mm, max(slice_mm, pixel_mm))
        move, bias = _move(rng) if volumes else np.eye(4), _bias(grid, rng)
        scans = {}
        for sequence in ("dwi", "b0") if name == "dwi" else (name,):
            signal = np.array(SIGNAL[sequence], np.float32)[tissues] * texture
            clean = bias * _sample(signal, model, grid, move)
            real, imaginary = NOISE[sequence] * rng.standard_normal((2, *grid.shape), np.float32)
            scans[sequence] = np.hypot(clean + real, imaginary)  # Rician, as magnitudes are
        volumes[name] = Volume(np.rint(500 * scans[name]).astype(np.int16), grid)
        if name == "dwi":
            adc = np.log(scans["b0"] / scans["dwi"]) * (scans["b0"] > 0.15)
            volumes["adc"] = Volume(np.rint(1000 * adc).astype(np.int16), grid)

    grid = next(iter(volumes.values())).grid
    values = np.array([TRUTH[kind].get(tissue, 0) for tissue in Tissue], np.uint8)
    choices = np.unique(values)
    shares = [_sample(values[tissues] == value, model, grid, np.eye(4)) for value in choices]
    return volumes | {"truth": Volume(choices[np.argmax(shares, axis=0)], grid)}


def write_cohort(folder: Path, kind: Kind, seeds: range, pixel_mm: float = 1.25) -> Path:
    """Write the scans that are not there yet, and a sample sheet, whose path is returned."""
    roles = [*SLICES_MM[kind], *(["adc"] if "dwi" in SLICES_MM[kind] else []), "truth"]
    rows = []
    for seed in seeds:
        files = {role: f"{kind}-{seed}/{role}.nii.gz" for role in roles}
        if not all((folder / file).exists() for file in files.values()):
            for role, volume in make(kind, seed, pixel_mm).items():
                write_image(folder / files[role], volume.data, volume.grid)
        rows.append({"patient": f"{kind}-{seed}", **files})
    write_text(sheet := folder / f"{kind}.tsv", tsv(["patient", *roles], rows))
    return sheet


def _grid(pixel_mm: float, slice_mm: float) -> Grid:
    """Axial slices, centered on the origin."""
    spacing = np.array([pixel_mm, pixel_mm, slice_mm])
    shape = (FIELD_OF_VIEW_MM[::-1] / spacing).astype(int)
    affine = np.diag([*spacing, 1.0])
    affine[:3, 3] = -spacing * (shape - 1) / 2
    return grid_of(header_from_affine(tuple(shape), affine))


def _coordinates(grid: Grid) -> tuple[np.ndarray, ...]:
    """Toward the top, the front and the right, in mm from the center."""
    axes = zip(grid.shape, grid.spacing, strict=True)
    return np.ix_(*((np.arange(n, dtype=np.float32) - (n - 1) / 2) * h for n, h in axes))


def _noise(grid: Grid, mm: float, rng: np.random.Generator) -> np.ndarray:
    field = smooth(rng.standard_normal(grid.shape, np.float32), grid.spacing, mm)
    return field / field[tuple(slice(n // 5, -n // 5) for n in grid.shape)].std()


def _head(grid: Grid, rng: np.random.Generator) -> np.ndarray:
    z, y, x = _coordinates(grid)
    top, front, side = (np.array(BRAIN_RADII_MM) * rng.uniform(0.95, 1.03, 3)).tolist()
    width = side * (1 - 0.1 * y / front)  # narrower at the forehead
    radius = (abs(z / top) ** 2.2 + abs(y / front) ** 2.2 + abs(x / width) ** 2.2) ** (1 / 2.2)
    depth = (1 - radius) * side

    def inside(center: tuple[float, ...], radii: tuple[float, ...], bend: float = 0) -> np.ndarray:
        arch = bend * (y - center[1]) ** 2
        offsets = z - center[0] + arch, y - center[1], abs(x) - center[2] - arch
        return np.less(sum((o / r) ** 2 for o, r in zip(offsets, radii, strict=True)), 1)

    shared = _noise(grid, 4.5, rng)
    folds = abs(0.6 * (shared + shared[..., ::-1]) + 0.5 * _noise(grid, 4.5, rng))
    fissure = np.where(inside((0, 0, 0), (26, 46, 99)), 99, abs(x))
    gray = (depth < 3.5) | (fissure < 4) | (folds < 0.55 - (depth / 28) ** 4)
    fluid = (depth < 0) | (fissure < 1.2) | (folds < 0.16 * (1 - depth / 18))

    tissues = np.full(grid.shape, Tissue.WHITE, np.uint8)
    tissues[gray | inside((-6, 6, 23), (11, 17, 7)) | inside((-5, -14, 11), (9, 13, 8))] = (
        Tissue.GRAY
    )
    tissues[fluid | inside((13, 0, 7), (7, 36, 5 * rng.uniform(0.9, 1.2)), 0.009)] = Tissue.CSF
    for limit, tissue in ((-2, Tissue.BONE), (-8, Tissue.SCALP), (-13, Tissue.AIR)):
        tissues[depth < limit] = tissue
    return tissues


def _add_lesion(tissues: np.ndarray, kind: Kind, grid: Grid, rng: np.random.Generator) -> None:
    center = rng.uniform(-5, 18), rng.uniform(-35, 30), rng.choice([-1, 1]) * rng.uniform(28, 36)
    stretch = rng.uniform(0.85, 1.15, 3)
    offsets = zip(_coordinates(grid), center, stretch.tolist(), strict=True)
    distance = np.sqrt(sum(((axis - float(middle)) * s) ** 2 for axis, middle, s in offsets))
    glioma = kind == "glioma"
    beyond = distance - rng.uniform(*((15, 21) if glioma else (9, 16)))
    beyond += (1.8 if glioma else 0.7) * _noise(grid, 5, rng)
    brain = np.isin(tissues, [Tissue.GRAY, Tissue.WHITE])

    if kind != "stroke":  # edema spreads through white matter, and spares most of the cortex
        reach = rng.uniform(10, 16) + 3 * _noise(grid, 6, rng) - 6 * (tissues == Tissue.GRAY)
        tissues[brain & (beyond < reach)] = Tissue.EDEMA
        brain |= tissues == Tissue.CSF  # a mass pushes sulci aside
    if glioma:
        tissues[brain & (beyond < 0)] = Tissue.RIM
        tissues[brain & (beyond < -5 + 1.2 * _noise(grid, 3, rng).clip(-2, 2))] = Tissue.NECROSIS
    else:
        if kind == "abscess":
            tissues[brain & (beyond < rng.uniform(1.5, 3))] = Tissue.CAPSULE
        tissues[brain & (beyond < 0)] = Tissue.PUS


def _move(rng: np.random.Generator) -> np.ndarray:
    move = np.eye(4)
    move[:3, :3] = Rotation.from_rotvec(rng.uniform(-1, 1, 3) * MOVE_DEGREES, True).as_matrix()
    move[:3, 3] = rng.uniform(-1, 1, 3) * MOVE_MM
    return move


def _bias(grid: Grid, rng: np.random.Generator) -> np.ndarray:
    axes = zip(_coordinates(grid), BRAIN_RADII_MM, rng.uniform(-1, 1, (3, 2)).tolist(), strict=True)
    return np.exp(sum(BIAS * (2 * a * x / r + b * (x / r) ** 2) / 3 for x, r, (a, b) in axes))


def _sample(image: np.ndarray, model: Grid, grid: Grid, move: np.ndarray) -> np.ndarray:
    """What a scanner sees: each voxel is the mean over its extent."""
    blurred = ndimage.gaussian_filter(
        image, 0.35 * np.divide(grid.spacing, model.spacing), output=np.float32
    )
    to_model = np.linalg.inv(model.affine) @ move @ grid.affine
    return ndimage.affine_transform(blurred, to_model, output_shape=grid.shape, order=1)
