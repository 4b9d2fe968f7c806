"""Where a NIfTI header puts its voxels, and the way between disk order and memory order."""

from typing import Any

import numpy as np
from nibabel import Nifti1Header, orientations

from liftseg_med.volume import Grid, corner_distance

MM_PER_UNIT = {1: 1000.0, 3: 0.001}  # NIfTI's codes for meters and microns; all else is mm
FORMS_AGREE_MM = 0.1
MAX_SHEAR = 2e-3  # cosine between two voxel axes; rounding stays below it
MEMORY_ORDER = orientations.axcodes2ornt("SAR")

_GEOMETRY_FIELDS = (
    *("pixdim", "xyzt_units", "qform_code", "sform_code", "srow_x", "srow_y", "srow_z"),
    *("quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
)


def spatial_header(source: Any) -> Nifti1Header:
    """A NIfTI-1 header with the source's grid, both forms and their codes, and nothing else."""
    header = Nifti1Header()
    header.set_data_shape(source.get_data_shape()[:3])
    for field in _GEOMETRY_FIELDS:
        header[field] = source[field]
    header["pixdim"][4:] = 1
    return header


def header_from_affine(shape: tuple[int, ...], affine: np.ndarray) -> Nifti1Header:
    header = Nifti1Header()
    header.set_data_shape(shape)
    header.set_xyzt_units("mm")
    header.set_sform(affine, "scanner")
    header.set_qform(affine, "scanner")
    return header


def grid_of(header: Nifti1Header) -> Grid:
    """The grid in memory order. Raises ValueError, with cause and remedy, if it has none."""
    affine, shape = _disk_affine(header), _disk_shape(header)
    axes = affine[:3, :3]
    if not np.isfinite(affine).all() or abs(np.linalg.det(axes)) < 1e-12:
        raise ValueError("has a zero or invalid voxel size. Convert it from DICOM again")
    directions = axes / np.linalg.norm(axes, axis=0)
    if (shear := np.abs(directions.T @ directions - np.eye(3)).max()) > MAX_SHEAR:
        raise ValueError(
            f"has a sheared grid ({np.degrees(np.arcsin(min(shear, 1))):.1f} degrees off square). "
            "Resample it to a rectangular grid"
        )
    turn = _to_memory(header)
    return Grid(
        shape=tuple(int(shape[axis]) for axis in np.argsort(turn[:, 0])),
        affine=affine @ orientations.inv_ornt_aff(turn, shape),
        header=header,
    )


def doubts(header: Nifti1Header) -> list[str]:
    """What a user should know about how this header was read."""
    if not header["sform_code"] and not header["qform_code"]:
        return ["states no orientation, so left and right may be swapped; it is read as LAS"]
    if header["sform_code"] and header["qform_code"]:
        try:
            apart = corner_distance(_disk_shape(header), header.get_sform(), header.get_qform())
        except ValueError:
            return ["has an invalid qform; the sform is used"]
        if (apart := apart * _mm_per_unit(header)) > FORMS_AGREE_MM:
            return [f"has a qform and an sform up to {apart:.3g} mm apart; the sform is used"]
    return []


def to_memory_order(data: np.ndarray, header: Nifti1Header) -> np.ndarray:
    return orientations.apply_orientation(data.reshape(_disk_shape(header)), _to_memory(header))


def to_disk_order(data: np.ndarray, header: Nifti1Header) -> np.ndarray:
    back = orientations.ornt_transform(MEMORY_ORDER, _disk_order(header))
    return orientations.apply_orientation(data, back).reshape(header.get_data_shape())


def _disk_order(header: Nifti1Header) -> np.ndarray:
    return orientations.io_orientation(_disk_affine(header))


def _to_memory(header: Nifti1Header) -> np.ndarray:
    return orientations.ornt_transform(_disk_order(header), MEMORY_ORDER)


def _disk_shape(header: Nifti1Header) -> tuple[int, ...]:
    return (*header.get_data_shape(), 1, 1)[:3]


def _mm_per_unit(header: Nifti1Header) -> float:
    return MM_PER_UNIT.get(int(header["xyzt_units"]) % 8, 1.0)


def _disk_affine(header: Nifti1Header) -> np.ndarray:
    """The sform if it is set, else the qform, else the voxel sizes alone: nibabel's rule."""
    try:
        affine = np.array(header.get_best_affine(), float)
    except ValueError:
        raise ValueError("has an invalid qform. Convert it from DICOM again") from None
    if len(header.get_data_shape()) == 2 and not affine[:3, 2].any():
        normal = np.cross(affine[:3, 0], affine[:3, 1])  # a single slice may state no thickness
        affine[:3, 2] = normal / (np.linalg.norm(normal) or 1)
    affine[:3] *= _mm_per_unit(header)
    return affine
