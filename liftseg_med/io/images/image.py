"""Reading volumes from images, and writing them as NIfTI.

Arrays that go in and come out are in memory order, which `liftseg_med.volume` describes.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np
from isal import igzip, isal_zlib
from nibabel import Nifti1Header, Nifti1Image
from nibabel.spatialimages import HeaderDataError

from liftseg_med.errors import COPY_AGAIN, ScanError
from liftseg_med.io.dicom.members import is_dicom
from liftseg_med.io.files import atomic
from liftseg_med.io.images import geometry
from liftseg_med.io.images.formats import StoredImage, open_file
from liftseg_med.io.images.in_memory import open_in_memory
from liftseg_med.io.patients import Source
from liftseg_med.volume import Box, Grid, Volume

# Float labels further than this from a whole number were interpolated, not merely rounded.
LABEL_ROUNDING = 0.05
MAX_LABEL = 65535

_InflateError = cast(type[Exception], isal_zlib.error)  # its type stub calls it no exception


@dataclass(frozen=True)
class Image:
    """An image whose header has been read and found usable. `open_image` makes one."""

    source: Source
    stored: StoredImage
    grid: Grid  # of each of its volumes, in memory order

    @property
    def warnings(self) -> list[str]:
        """Of missing or contradictory geometry. Each names the image."""
        warnings = [*self.stored.warnings, *geometry.orientation_warnings(self.grid.header)]
        return [f"{self.source.name} {warning}" for warning in warnings]

    def selected_volume(self) -> int:
        """The index of the volume that the source states, or 0 where there is only one.

        Raises:
            ScanError: If there are several and none is stated, or the stated one is missing.
        """
        count = self.stored.volumes
        stated = self.source.volume
        if stated is None and count > 1:
            if self.source.image is None:
                is_series = is_dicom(self.source)
                series_needs = "its tags for b-values" if is_series else "its .bval file beside it"
            else:
                series_needs = "to be loaded from a file that has its .bval file beside it"
            raise ScanError(
                f"{self.source} holds {count} volumes. State which, as "
                f"{self.source.with_volume_n()} with N from 0 to {count - 1}; a diffusion series "
                f"needs {series_needs}."
            )
        if stated is not None and stated >= count:
            raise ScanError(f"{self.source} is past the last volume. State 0 to {count - 1}.")
        return stated or 0

    def read(self, index: int | None = None, box: Box = ()) -> Volume:
        """Read one volume's intensities; by default the selected one's.

        Returns:
            A new C-contiguous float32 array of the part within `box`, which the caller may
            overwrite. Infinite voxels are NaN. The grid is the whole volume's, even with a box.

        Raises:
            ScanError: If the voxels cannot be read, or no volume is selected.
        """
        # Values too large for float32 overflow to infinity, and end up as NaN.
        with _as_scan_error(self.source), np.errstate(over="ignore"):
            voxels = self._voxels(index)
            data = np.array(voxels[box], np.float32, order="C")
        if voxels.dtype.kind == "f":
            data[np.isinf(data)] = np.nan
        return Volume(data, self.grid)

    def read_labels(self, index: int | None = None) -> Volume:
        """Read one volume as a label mask; by default the selected one.

        Returns:
            A new C-contiguous array, of uint8 if the labels fit and else of uint16. Floats are
            rounded, and NaN counts as 0.

        Raises:
            ScanError: If a value is no whole number from 0 to 65535, the voxels cannot be read,
                or no volume is selected.
        """
        with _as_scan_error(self.source):
            labels = self._voxels(index)
        if labels.dtype.kind == "f":
            labels = self._round_labels(labels)

        highest = int(labels.max())
        if labels.min() < 0 or highest > MAX_LABEL:
            raise ScanError(
                f"{self.source} holds values outside 0 to {MAX_LABEL}. Give a label mask."
            )
        return Volume(labels.astype(np.min_scalar_type(highest), order="C"), self.grid)

    def _voxels(self, index: int | None) -> np.ndarray:
        """One volume in memory order. It may be a view of a user's array: never write to it."""
        if index is None:
            index = self.selected_volume()
        return geometry.to_memory_order(self.stored.read(index), self.grid.header)

    def _round_labels(self, values: np.ndarray) -> np.ndarray:
        """Round float labels. Raises ScanError if one is far from a whole number."""
        finite = np.nan_to_num(values, nan=0, posinf=-1, neginf=-1)  # -1 fails the range check
        rounded = np.rint(finite)
        distance = np.abs(finite - rounded)
        if distance.max() > LABEL_ROUNDING:
            worst = finite.flat[distance.argmax()]
            raise ScanError(
                f"{self.source} holds {worst:.3g}, which is no label. "
                "Give a mask of whole numbers, resampled by nearest neighbor if at all."
            )
        return rounded


def open_image(source: Source | Path) -> Image:
    """Read and check an image's header, without reading its voxels.

    Args:
        source: A NIfTI, MetaImage or NRRD file, or a nibabel image from `Source.in_memory`. Or
            a DICOM series, which is converted and so read at once.

    Raises:
        ScanError: If the image is missing or unreadable, holds no intensities, is too large,
            or has no rectangular grid. The message names it, the cause and the remedy.
    """
    if isinstance(source, Path):
        source = Source(source)
    with _as_scan_error(source):
        if source.image is not None:
            stored = open_in_memory(source.image)
        elif is_dicom(source):
            from liftseg_med.io.dicom.series import open_series  # slow to import

            stored = open_series(source)
        else:
            stored = open_file(source.path)
        return Image(source, stored, geometry.grid_of(stored.header))


def write_image(path: Path, data: np.ndarray, grid: Grid) -> None:
    """Write a volume as NIfTI-1, atomically. The same volume always gives the same bytes.

    The voxels keep their type, unscaled. The file gets the axis order, the units, and the qform
    and sform with their codes of the image that the grid came from.
    """
    header = _output_header(grid, data.dtype)
    content = _nifti_bytes(header, geometry.to_disk_order(data, header))
    with atomic(path) as partial:
        if path.suffix.lower() == ".gz":
            # A date in gzip's header would make the bytes differ from run to run.
            partial.write_bytes(igzip.compress(content, compresslevel=1, mtime=0))
        else:
            partial.write_bytes(content)


def to_nibabel(data: np.ndarray, grid: Grid) -> Nifti1Image:
    """What `write_image` would write and `nibabel.load` read back, with its own voxels."""
    header = _output_header(grid, data.dtype)
    voxels = geometry.to_disk_order(data, header).copy(order="F")
    # Given any other affine than the header's own, nibabel would overwrite the forms and codes.
    return Nifti1Image(voxels, header.get_best_affine(), header)


def _output_header(grid: Grid, dtype: np.dtype) -> Nifti1Header:
    """The header of a .nii file that holds unscaled voxels of this type on this grid."""
    header = grid.header.copy()
    header.set_data_dtype(dtype)
    header.set_slope_inter(1, 0)
    header.set_data_offset(header.single_vox_offset)
    return header


def _nifti_bytes(header: Nifti1Header, voxels: np.ndarray) -> memoryview:
    """The content of a .nii file, from voxels in disk order.

    The voxels are copied once, straight to their place, since a copy of a large volume costs
    about as much as compressing it.
    """
    preamble = header.binaryblock + bytes(4)  # four zeros say that no extension follows
    content = np.empty(len(preamble) + voxels.nbytes, np.uint8)
    content[: len(preamble)] = np.frombuffer(preamble, np.uint8)
    destination = content[len(preamble) :].view(voxels.dtype).reshape(voxels.shape, order="F")
    np.copyto(destination, voxels)
    return content.data


@contextmanager
def _as_scan_error(source: Source) -> Iterator[None]:
    """Turn the many exceptions that reading can raise into a ScanError that names the image."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        if source.path.is_symlink():
            raise ScanError(f"{source} is a broken link. Fetch the file it points to.") from None
        raise ScanError(f"{source} does not exist. Correct the path.") from None
    except PermissionError:
        raise ScanError(f"{source} may not be read. Ask for read permission.") from None
    except ValueError as error:  # the checks of headers word these to follow the name
        raise ScanError(f"{source} {error}.") from None
    except HeaderDataError as error:
        raise ScanError(f"{source} has a damaged header ({error}). {COPY_AGAIN}.") from None
    except (OSError, EOFError, OverflowError, RuntimeError, _InflateError):
        raise ScanError(f"{source} is truncated or damaged. {COPY_AGAIN}.") from None
