"""The image formats, told apart by content rather than by name.

Each opener reads the header alone, and raises ValueError with the cause and the remedy.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import numpy as np
from isal import igzip
from nibabel import Nifti1Header, Nifti2Header
from nibabel.volumeutils import apply_read_scaling, array_from_file

from liftseg_med.io.geometry import header_from_affine, spatial_header

MAX_VOXELS = 500_000_000  # a volume; a head at 0.25 mm has fewer
MAX_GZIP_RATIO = 1032  # the most that deflate can compress
GZIP_MARK = b"\x1f\x8b"
RECOPY = "Copy or download it again"

_SILENT = logging.Logger("header repairs", logging.CRITICAL + 1)


@dataclass(frozen=True)
class Stored:
    header: Nifti1Header
    volumes: int
    read: Callable[[int], np.ndarray]  # one volume, in disk order
    files: tuple[Path, ...]


def open_stored(path: Path) -> Stored:
    header_path = _partner(path, ".img", ".hdr") or path
    with _stream(header_path) as stream:
        start = stream.read(540)
    if not start:
        raise ValueError(f"is empty. {RECOPY}")
    for kind in (Nifti1Header, Nifti2Header):
        if kind.sizeof_hdr in (int.from_bytes(start[:4], "little"), int.from_bytes(start[:4])):
            if len(start) < kind.sizeof_hdr:
                raise ValueError(f"is truncated within its header. {RECOPY}")
            return _open_nifti(header_path, kind(start[: kind.sizeof_hdr], check=False))
    if start.startswith(b"NRRD"):
        return _open_with_itk(path, "NrrdImageIO")
    if b"NDims" in start:
        return _open_with_itk(path, "MetaImageIO")
    if start.startswith(b"version https://git-lfs"):
        raise ValueError("is a Git LFS pointer, not the image. Run `git lfs pull`")
    if start.startswith((b"/annex/objects", b"../")) and b"annex/objects" in start:
        raise ValueError("is a git-annex pointer, not the image. Run `datalad get`")
    if start[128:132] == b"DICM":
        raise ValueError("is DICOM. Convert the series with dcm2niix")
    raise ValueError("is not a NIfTI, MetaImage or NRRD image. Check the path, or convert it")


def _is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == GZIP_MARK


def _stream(path: Path) -> BufferedIOBase:
    return igzip.open(path, "rb") if _is_gzip(path) else path.open("rb")


def _partner(path: Path, own: str, other: str) -> Path | None:
    """The other half of a .hdr/.img pair, if `path` is the `own` half and the other exists."""
    name = path.name[:-3] if path.name.lower().endswith(".gz") else path.name
    if not name.lower().endswith(own):
        return None
    endings = (other, other.upper(), f"{other}.gz", f"{other}.gz".upper(), f"{other.upper()}.gz")
    partners = (path.with_name(name[: -len(own)] + ending) for ending in endings)
    return next((partner for partner in partners if partner.exists()), None)


def _check_size(shape: tuple[int, ...]) -> None:
    if len(shape) < 2 or min(shape) < 1:
        raise ValueError(f"has the shape {shape}, which is no image. Check the path")
    if math.prod(shape[:3]) > MAX_VOXELS or max(shape[:3]) > np.iinfo(np.int16).max:
        raise ValueError(
            f"claims {' x '.join(map(str, shape[:3]))} voxels, over the limit of {MAX_VOXELS:,} a "
            "volume or 32,767 an axis. If the header is right, downsample it"
        )


def _open_nifti(path: Path, header: Any) -> Stored:
    magic = header["magic"].item()
    if magic not in (header.single_magic, header.pair_magic):
        raise ValueError("is Analyze 7.5, which states no orientation. Convert it to NIfTI")
    shape = header.get_data_shape()
    _check_size(shape)
    if not header["sform_code"] and not header["pixdim"][1 : min(len(shape), 3) + 1].all():
        raise ValueError("has a voxel size of zero. Convert it from DICOM again")
    header.check_fix(logger=_SILENT)
    dtype, volumes = header.get_data_dtype(), math.prod(shape[3:])
    if dtype.kind not in "iuf":
        kind = "RGB" if dtype.names else dtype.name
        raise ValueError(f"holds {kind} voxels, not intensities. Give the gray-scale scan")

    data_path, offset = path, max(header.get_data_offset(), header.single_vox_offset)
    if magic == header.pair_magic:
        if not (partner := _partner(path, ".hdr", ".img")):
            raise ValueError("is a header without its .img file. Put the two in one folder")
        data_path, offset = partner, header.get_data_offset()
    size = math.prod(shape[:3]) * dtype.itemsize
    room = data_path.stat().st_size * (MAX_GZIP_RATIO if _is_gzip(data_path) else 1)
    if offset + volumes * size > room:
        raise ValueError(f"is truncated: it is shorter than its header says. {RECOPY}")
    slope, intercept = header.get_slope_inter()

    def read(index: int) -> np.ndarray:
        with _stream(data_path) as stream:
            raw = array_from_file(shape[:3], dtype, stream, offset + index * size, mmap=False)
            while stream.read(1 << 20):  # gzip checks its checksum only at the end
                pass
        return apply_read_scaling(raw, slope, intercept)

    return Stored(spatial_header(header), volumes, read, tuple(dict.fromkeys([path, data_path])))


def _open_with_itk(path: Path, image_io: str) -> Stored:
    import SimpleITK as sitk

    reader = sitk.ImageFileReader()
    reader.SetImageIO(image_io)
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    size, components = reader.GetSize(), reader.GetNumberOfComponents()
    _check_size(size)
    if components * math.prod(size) > 4 * MAX_VOXELS:
        raise ValueError("holds too many volumes to read at once. Save the one you need alone")
    if "complex" in (kind := sitk.GetPixelIDValueAsString(reader.GetPixelID())):
        raise ValueError("holds complex voxels, not intensities. Give the magnitude")
    if components in (3, 4) and "8-bit" in kind:
        raise ValueError("holds RGB voxels, not intensities. Give the gray-scale scan")

    n, lps = min(len(size), 3), np.eye(4)
    directions = np.reshape(reader.GetDirection(), (len(size), len(size)))
    lps[:n, :n] = (directions * reader.GetSpacing())[:n, :n]
    lps[:n, 3] = reader.GetOrigin()[:n]

    def read(index: int) -> np.ndarray:
        voxels = sitk.GetArrayFromImage(reader.Execute())
        series = np.moveaxis(voxels, -1, 0) if components > 1 else voxels
        return series.reshape(-1, *size[:3][::-1])[index].T

    header = header_from_affine(size[:3], np.diag([-1, -1, 1, 1]) @ lps)
    return Stored(header, components * math.prod(size[3:]), read, (path, *_detached_data(path)))


def _detached_data(path: Path) -> list[Path]:
    """The file that a .mhd or .nhdr header names for its voxels."""
    with path.open("rb") as file:
        lines = file.read(1 << 16).decode("utf-8", "replace").splitlines()
    keys = ("ElementDataFile", "data file", "datafile")
    names = [
        line[len(key) :].strip(" =:") for line in lines for key in keys if line.startswith(key)
    ]
    return [path.parent / name for name in names[:1] if (path.parent / name).is_file()]
