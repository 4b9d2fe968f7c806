"""Opening a nibabel image as if it had been saved as NIfTI and opened from that file.

Nothing is written, and the image is never changed. Unlike `nibabel.save`, this does not round
the voxels to the data type in the header. Errors are worded as in `formats`.
"""

import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
from nibabel import AnalyzeImage, Nifti1Header, Nifti1Pair
from nibabel.arrayproxy import ArrayLike, ArrayProxy, is_proxy
from nibabel.spatialimages import SpatialImage
from nibabel.volumeutils import apply_read_scaling

from liftseg_med.io.images.formats import (
    IS_ANALYZE,
    StoredImage,
    VoxelFile,
    check_shape,
    check_voxel_type,
    count_volumes,
    repair_header,
)
from liftseg_med.io.images.geometry import spatial_header

VolumeReader = Callable[[int], np.ndarray]  # from a volume's index to its voxels in disk order

_PLAIN_OR_GZIPPED = (".nii", ".img", ".gz")


def open_in_memory(image: SpatialImage) -> StoredImage:
    """Check a nibabel image as `formats.open_file` checks a file, without reading its voxels.

    One of another format than NIfTI is placed by its affine. The arrays that ``read`` gives may
    be the image's own, and must not be written to.

    Raises:
        ValueError: If the image is Analyze 7.5, or its shape, header or data type is unusable.
        Exception: Whatever reading raises, if its voxels are still in a file that is unreadable.
    """
    # In nibabel, all NIfTI classes derive from Nifti1Pair, and that from AnalyzeImage.
    if isinstance(image, AnalyzeImage) and not isinstance(image, Nifti1Pair):
        raise ValueError(IS_ANALYZE)
    shape = tuple(int(length) for length in image.shape)
    check_shape(shape)
    header = _header_as_saved(image, shape)
    repair_header(header)
    check_voxel_type(_voxel_type(image))

    read_voxels = _volume_reader(image)
    # Only a user sets these: nibabel moves a loaded file's scaling from the header to the proxy.
    slope, intercept = header.get_slope_inter()

    def read(index: int) -> np.ndarray:
        return apply_read_scaling(read_voxels(index), slope, intercept)

    return StoredImage(spatial_header(header), count_volumes(shape), read, files=())


def _header_as_saved(image: SpatialImage, shape: tuple[int, ...]) -> Nifti1Header:
    """A new header with the geometry that `nibabel.save` would write.

    nibabel's own `update_header` does this too, but changes the image.
    """
    if isinstance(image.header, Nifti1Header):
        header = image.header.copy()
        if header.get_data_shape() != shape:  # setting it resets a single slice's thickness
            header.set_data_shape(shape)
        # A header that agrees with the affine keeps both its forms and their codes.
        takes_affine = image.affine is not None and not _has_affine(header, image.affine)
    else:
        header = Nifti1Header()
        header.set_data_shape(shape[:3])
        header.set_zooms(image.header.get_zooms()[:3])
        takes_affine = image.affine is not None

    if takes_affine:
        header.set_sform(image.affine, code="aligned")
        header.set_qform(image.affine, code="unknown")
    return header


def _has_affine(header: Nifti1Header, affine: np.ndarray) -> bool:
    try:
        return np.allclose(affine, header.get_best_affine())
    except ValueError:  # an invalid qform
        return False


def _voxel_type(image: SpatialImage) -> np.dtype:
    """The type in which the voxels are read, which need not be the one in the header."""
    dtype = getattr(image.dataobj, "dtype", None)
    if dtype is None:  # MINC's proxy states none
        dtype = image.get_data_dtype()
    return _nifti_type(dtype)


def _nifti_type(dtype: np.dtype) -> np.dtype:
    """The type itself, or for the two that NIfTI lacks, one that holds the same values."""
    if dtype == np.bool_:
        return np.dtype(np.uint8)
    if dtype == np.float16:
        return np.dtype(np.float32)
    return dtype


def _volume_reader(image: SpatialImage) -> VolumeReader:
    """Find an image's present voxels: in its array, its data cache or its file."""
    voxels = image.dataobj
    if is_proxy(voxels) and image.in_memory:
        voxels = _cached_voxels(image)

    if isinstance(voxels, ArrayProxy) and _is_in_nifti_file(voxels):
        return _file_reader(voxels)
    return lambda index: _slice_volume(voxels, index)


def _cached_voxels(image: SpatialImage) -> ArrayLike:
    """The array that get_fdata has cached, through which users edit a loaded image.

    get_fdata returns it only when asked for its own type, and else reads the file each time.
    """
    for dtype in (np.float64, np.float32):
        voxels = image.get_fdata(caching="unchanged", dtype=dtype)
        if voxels is image.get_fdata(caching="unchanged", dtype=dtype):
            return voxels
    return image.dataobj


def _is_in_nifti_file(proxy: ArrayProxy) -> bool:
    """Whether a proxy stands for voxels that `VoxelFile` can read."""
    if type(proxy) is not ArrayProxy:  # subclasses scale in their own ways
        return False
    is_named = isinstance(proxy.file_like, str | Path)
    return is_named and Path(proxy.file_like).suffix in _PLAIN_OR_GZIPPED and proxy.order == "F"


def _file_reader(proxy: ArrayProxy) -> VolumeReader:
    """Read a proxy's file as any other file, since nibabel does not verify gzip's checksum."""
    shape = tuple(int(length) for length in proxy.shape)
    voxel_file = VoxelFile(Path(proxy.file_like), shape, proxy.dtype, proxy.offset)
    voxel_file.check_length()
    return lambda index: apply_read_scaling(voxel_file.read(index), proxy.slope, proxy.inter)


def _slice_volume(voxels: ArrayLike, index: int) -> np.ndarray:
    """One volume of an array or proxy. As in a file, the fourth axis is counted first."""
    position = np.unravel_index(index, voxels.shape[3:], order="F")
    try:
        volume = np.asarray(voxels[(..., *position)])
    except (ValueError, zlib.error) as error:  # how proxies report a short or damaged file
        raise OSError(error) from error
    return volume.astype(_nifti_type(volume.dtype), copy=False)
