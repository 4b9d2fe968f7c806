"""The image file formats: NIfTI, MetaImage and NRRD, told apart by content rather than by name.

Opening a file reads its header alone. An unusable file raises ValueError with the cause and the
remedy, worded to follow the file's name and without a full stop: "is empty. Copy it again".
`image.open_image` completes the sentence.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from isal import igzip
from nibabel import Nifti1Header, Nifti2Header
from nibabel.volumeutils import apply_read_scaling

from liftseg_med.errors import COPY_AGAIN
from liftseg_med.io.images.geometry import header_from_affine, spatial_header
from liftseg_med.io.images.slicer import Segment, segments_in
from liftseg_med.io.images.text_headers import TextHeader, read_metaimage_header, read_nrrd_header

if TYPE_CHECKING:
    import SimpleITK

MAX_VOXELS = 500_000_000  # a volume; a head at 0.25 mm has fewer
MAX_AXIS_LENGTH = 32_767  # the most that NIfTI-1, in which results are written, can state
MAX_ITK_VOXELS = 4 * MAX_VOXELS  # all volumes together, since ITK reads them at once
MAX_GZIP_RATIO = 1032  # the most that deflate can compress
GZIP_MAGIC = b"\x1f\x8b"
CHUNK_BYTES = 1 << 20
LPS_TO_RAS = np.diag([-1, -1, 1, 1])

IS_ANALYZE = "is Analyze 7.5, which states no orientation. Convert it to NIfTI"

_SILENT_LOGGER = logging.Logger("header repairs", logging.CRITICAL + 1)


@dataclass(frozen=True)
class StoredImage:
    """An image of any format, whose voxels are read on demand.

    Attributes:
        header: The geometry of one volume, as a NIfTI-1 header.
        volumes: The number of volumes, counted over all axes after the third.
        read: Takes a volume's index, and gives its scaled voxels in disk order.
        files: The file with the header, then the one with the voxels if that is another.
            Empty for an image in memory.
        warnings: Those that the header does not show, worded to follow the image's name.
        b_values: As in a .bval file, if the image brings its own.
        segments: Of a segmentation from 3D Slicer, whose volumes are layers. Else None.
    """

    header: Nifti1Header
    volumes: int
    read: Callable[[int], np.ndarray]
    files: tuple[Path, ...]
    warnings: tuple[str, ...] = ()
    b_values: str | None = None
    segments: tuple[Segment, ...] | None = None


@dataclass(frozen=True)
class VoxelFile:
    """Where the voxels lie in a .nii file, or in the .img file of a pair. It may be gzipped."""

    path: Path
    shape: tuple[int, ...]  # of the whole image; its first axis varies fastest in the file
    dtype: np.dtype  # of the stored values, with their byte order
    offset: int  # bytes before the first voxel, once decompressed

    @property
    def volume_bytes(self) -> int:
        return math.prod(self.shape[:3]) * self.dtype.itemsize

    def check_length(self) -> None:
        """Raise ValueError if the file cannot hold all voxels. Nothing is decompressed."""
        capacity = self.path.stat().st_size
        if _is_gzip(self.path):
            capacity *= MAX_GZIP_RATIO
        needed = self.offset + count_volumes(self.shape) * self.volume_bytes
        if needed > capacity:
            raise ValueError(f"is truncated: it is shorter than its header says. {COPY_AGAIN}")

    def read(self, index: int) -> np.ndarray:
        """The stored values of one volume, unscaled and in disk order."""
        content = np.empty(self.volume_bytes, np.uint8)
        with _open_decompressed(self.path) as stream:
            stream.seek(self.offset + index * self.volume_bytes)
            # Asked for all at once, gzip would first build a second copy of the volume.
            for start in range(0, len(content), CHUNK_BYTES):
                chunk = content[start : start + CHUNK_BYTES]
                if stream.readinto(chunk.data) < len(chunk):
                    raise EOFError(f"{self.path} ends within its voxels")
            while stream.read(CHUNK_BYTES):  # gzip checks its checksum only at the end
                pass
        return content.view(self.dtype).reshape(self.shape[:3], order="F")


def open_file(path: Path) -> StoredImage:
    """Recognize a file's format, and check its header. Either half of a .hdr/.img pair will do.

    Raises:
        ValueError: If the file is no image in a known format, or its header is unusable.
        Exception: Whatever the file system, gzip, nibabel or ITK raise for an unreadable file.
    """
    header_path = _other_half(path, ".img", ".hdr") or path
    with _open_decompressed(header_path) as stream:
        start = stream.read(Nifti2Header.sizeof_hdr)

    nifti_header = _parse_nifti_header(start)
    if nifti_header is not None:
        return _open_nifti(header_path, nifti_header)
    if start.startswith(b"NRRD"):
        return _open_with_itk(path, "NrrdImageIO", read_nrrd_header(path))
    if b"NDims" in start:
        return _open_with_itk(path, "MetaImageIO", read_metaimage_header(path))
    raise ValueError(_describe_non_image(start))


def count_volumes(shape: tuple[int, ...]) -> int:
    """The number of 3D volumes in an image of this shape."""
    return math.prod(shape[3:])


def check_shape(shape: tuple[int, ...]) -> None:
    """Raise ValueError if a shape is no image's, or a volume of it is too large to read."""
    if len(shape) < 2 or min(shape) < 1:
        raise ValueError(f"has the shape {shape}, which is no image. Check the path")
    volume_shape = shape[:3]
    if math.prod(volume_shape) > MAX_VOXELS or max(volume_shape) > MAX_AXIS_LENGTH:
        claimed = " x ".join(map(str, volume_shape))
        raise ValueError(
            f"claims {claimed} voxels, over the limit of {MAX_VOXELS:,} a volume or "
            f"{MAX_AXIS_LENGTH:,} an axis. If the header is right, downsample it"
        )


def check_voxel_type(dtype: np.dtype) -> None:
    """Raise ValueError unless the voxels are integers or floats."""
    if dtype.kind not in "iuf":
        kind = "RGB" if dtype.names else dtype.name
        raise ValueError(f"holds {kind} voxels, not intensities. Give the gray-scale scan")


def repair_header(header: Nifti1Header) -> None:
    """Apply nibabel's usual repairs to a header, in place and silently.

    Raises:
        ValueError: If the geometry rests on a voxel size of zero, which nibabel would make 1.
        HeaderDataError: If the header is beyond repair.
    """
    spatial_axes = min(len(header.get_data_shape()), 3)
    voxel_sizes = header["pixdim"][1 : spatial_axes + 1]
    if not header["sform_code"] and not voxel_sizes.all():
        raise ValueError("has a voxel size of zero. Convert it from DICOM again")
    header.check_fix(logger=_SILENT_LOGGER)


def _is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(GZIP_MAGIC)) == GZIP_MAGIC


def _open_decompressed(path: Path) -> BufferedIOBase:
    return igzip.open(path, "rb") if _is_gzip(path) else path.open("rb")


def _other_half(path: Path, own_ending: str, other_ending: str) -> Path | None:
    """The other file of a .hdr/.img pair, if ``path`` has ``own_ending`` and the other exists.

    Either file may be gzipped, and may have its ending in upper case.
    """
    name = path.name
    if name.lower().endswith(".gz"):
        name = name[: -len(".gz")]
    if not name.lower().endswith(own_ending):
        return None

    stem = name[: -len(own_ending)]
    lower, upper = other_ending, other_ending.upper()
    for ending in (lower, upper, f"{lower}.gz", f"{upper}.GZ", f"{upper}.gz"):
        candidate = path.with_name(stem + ending)
        if candidate.exists():
            return candidate
    return None


def _describe_non_image(start: bytes) -> str:
    """Say what a file with these first bytes is instead of an image, and what to do about it."""
    if not start:
        return f"is empty. {COPY_AGAIN}"
    if start.startswith(b"version https://git-lfs"):
        return "is a Git LFS pointer, not the image. Run `git lfs pull`"
    if start.startswith((b"/annex/objects", b"../")) and b"annex/objects" in start:
        return "is a git-annex pointer, not the image. Run `datalad get`"
    if start.startswith(b"PK\x03\x04"):
        return "is an archive. Unpack it, or if it holds DICOM, end its name in .zip"
    return "is not a NIfTI, MetaImage or NRRD image. Check the path, or convert it"


def _parse_nifti_header(start: bytes) -> Nifti1Header | None:
    """The unchecked NIfTI or Analyze header in a file's first bytes. None if they hold none."""
    # Such a header starts with its own length, in either byte order.
    stated_lengths = (int.from_bytes(start[:4], "little"), int.from_bytes(start[:4], "big"))
    for header_class in (Nifti1Header, Nifti2Header):
        length = header_class.sizeof_hdr
        if length in stated_lengths:
            if len(start) < length:
                raise ValueError(f"is truncated within its header. {COPY_AGAIN}")
            return header_class(start[:length], check=False)
    return None


def _open_nifti(path: Path, header: Nifti1Header) -> StoredImage:
    """Check the header that was read from ``path``, and find its voxels."""
    if header["magic"].item() not in (header.single_magic, header.pair_magic):
        raise ValueError(IS_ANALYZE)
    shape = header.get_data_shape()
    check_shape(shape)
    if not np.isfinite(header["vox_offset"]):
        raise ValueError(f"has a damaged header, which does not say where it ends. {COPY_AGAIN}")
    repair_header(header)
    check_voxel_type(header.get_data_dtype())

    voxel_file = _find_voxels(path, header)
    voxel_file.check_length()
    slope, intercept = header.get_slope_inter()

    def read(index: int) -> np.ndarray:
        return apply_read_scaling(voxel_file.read(index), slope, intercept)

    files = (path,) if voxel_file.path == path else (path, voxel_file.path)
    return StoredImage(spatial_header(header), count_volumes(shape), read, files)


def _find_voxels(header_path: Path, header: Nifti1Header) -> VoxelFile:
    """Locate a NIfTI header's voxels: behind it, or for a pair in the .img file."""
    shape = header.get_data_shape()
    dtype = header.get_data_dtype()
    offset = header.get_data_offset()
    if header["magic"].item() == header.single_magic:
        # Some programs leave the offset at 0, where the header itself lies.
        return VoxelFile(header_path, shape, dtype, max(offset, header.single_vox_offset))

    voxel_path = _other_half(header_path, ".hdr", ".img")
    if voxel_path is None:
        raise ValueError("is a header without its .img file. Put the two in one folder")
    return VoxelFile(voxel_path, shape, dtype, offset)


def _open_with_itk(path: Path, image_io: str, text: TextHeader) -> StoredImage:
    """Open a MetaImage or NRRD file with the ITK reader of this name."""
    import SimpleITK as sitk  # slow to import

    reader = sitk.ImageFileReader()
    reader.SetImageIO(image_io)
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    shape = reader.GetSize()
    components = reader.GetNumberOfComponents()  # ITK may present a series as vector voxels
    pixel_type = sitk.GetPixelIDValueAsString(reader.GetPixelID())
    segments = segments_in({key: reader.GetMetaData(key) for key in reader.GetMetaDataKeys()})

    check_shape(shape)
    if components * math.prod(shape) > MAX_ITK_VOXELS:
        raise ValueError("holds too many volumes to read at once. Save the one you need alone")
    if "complex" in pixel_type:
        raise ValueError("holds complex voxels, not intensities. Give the magnitude")
    if components in (3, 4) and "8-bit" in pixel_type and segments is None and text.may_be_color:
        raise ValueError("holds RGB voxels, not intensities. Give the gray-scale scan")

    def read(index: int) -> np.ndarray:
        # SimpleITK's arrays have the file's axes in reverse, followed by the components.
        voxels = sitk.GetArrayFromImage(reader.Execute())
        if components > 1:
            voxels = np.moveaxis(voxels, -1, 0)
        series = voxels.reshape(-1, *reversed(shape[:3]))
        return series[index].T

    header = header_from_affine(shape[:3], np.diag([*text.mm_per_unit, 1]) @ _itk_affine(reader))
    files = (path,) if text.voxel_file is None else (path, text.voxel_file)
    volumes = components * count_volumes(shape)
    return StoredImage(header, volumes, read, files, tuple(text.warnings), segments=segments)


def _itk_affine(reader: "SimpleITK.ImageFileReader") -> np.ndarray:
    """From a voxel's index to RAS+, in the file's unit. ITK's own coordinates are LPS+."""
    ndim = reader.GetDimension()
    directions = np.reshape(reader.GetDirection(), (ndim, ndim))
    axes = directions * reader.GetSpacing()

    spatial = slice(min(ndim, 3))
    lps_affine = np.eye(4)
    lps_affine[spatial, spatial] = axes[spatial, spatial]
    lps_affine[spatial, 3] = reader.GetOrigin()[spatial]
    return LPS_TO_RAS @ lps_affine
