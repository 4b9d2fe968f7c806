"""Reading and writing volumes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from isal import igzip, isal_zlib
from nibabel.spatialimages import HeaderDataError

from liftseg_med.errors import ScanError
from liftseg_med.io import geometry
from liftseg_med.io.files import atomic
from liftseg_med.io.formats import RECOPY, Stored, open_stored
from liftseg_med.io.patients import Source
from liftseg_med.volume import Box, Grid, Volume

# Float labels further than this from a whole number were interpolated, not merely rounded.
LABEL_ROUNDING = 0.05
InflateError: Any = isal_zlib.error  # its type stub does not call it an exception


@dataclass(frozen=True)
class Image:
    """A file whose header has been read and found usable."""

    source: Source
    stored: Stored
    grid: Grid

    @property
    def doubts(self) -> list[str]:
        return [f"{self.source.path.name} {doubt}" for doubt in geometry.doubts(self.grid.header)]

    @property
    def index(self) -> int:
        """Which of the file's volumes is meant."""
        count, stated = self.stored.volumes, self.source.volume
        if stated is None and count > 1:
            raise ScanError(
                f"{self.source} holds {count} volumes. State which, counting from 0, as in "
                f"{self.source.path.name}:0; a diffusion series needs its .bval file beside it."
            )
        if stated is not None and stated >= count:
            raise ScanError(f"{self.source} is past the last volume. State 0 to {count - 1}.")
        return stated or 0

    def read(self, index: int | None = None, box: Box = ()) -> Volume:
        """A volume, or a box of it, as float32, with NaN where it is NaN or infinite."""
        with _blaming(self.source), np.errstate(over="ignore"):
            raw = self._raw(self.index if index is None else index)
            data = np.array(raw[box], np.float32, order="C")
        if raw.dtype.kind == "f":
            data[np.isinf(data)] = np.nan
        return Volume(data, self.grid)

    def read_labels(self) -> Volume:
        """A volume of whole numbers. NaN counts as 0."""
        with _blaming(self.source):
            data = self._raw(self.index)
        if data.dtype.kind == "f":
            exact = np.nan_to_num(data, posinf=-1, neginf=-1)
            data = np.rint(exact)
            if (off := np.abs(exact - data)).max() > LABEL_ROUNDING:
                raise ScanError(
                    f"{self.source} holds {exact.flat[off.argmax()]:.3g}, which is no label. "
                    "Give a mask of whole numbers, resampled by nearest neighbor if at all."
                )
        if data.min() < 0 or data.max() > 65535:
            raise ScanError(f"{self.source} holds values outside 0 to 65535. Give a label mask.")
        return Volume(data.astype(np.min_scalar_type(int(data.max())), order="C"), self.grid)

    def _raw(self, index: int) -> np.ndarray:
        return geometry.to_memory_order(self.stored.read(index), self.grid.header)


def open_image(source: Source | Path) -> Image:
    """Read and check the header."""
    source = Source(source) if isinstance(source, Path) else source
    with _blaming(source):
        stored = open_stored(source.path)
        return Image(source, stored, geometry.grid_of(stored.header))


def write_image(path: Path, data: np.ndarray, grid: Grid) -> None:
    """Write NIfTI, unscaled, in the grid's own axis order and with both of its forms."""
    header = grid.header.copy()
    header.set_data_dtype(data.dtype)
    header.set_slope_inter(1, 0)
    header.set_data_offset(header.single_vox_offset)
    voxels = geometry.to_disk_order(data, header).tobytes(order="F")
    content = header.binaryblock + bytes(4) + voxels  # the four bytes say: no extensions
    if path.suffix.lower() == ".gz":
        content = igzip.compress(content, compresslevel=1, mtime=0)  # no date: repeatable bytes
    with atomic(path) as partial:
        partial.write_bytes(content)


@contextmanager
def _blaming(source: Source) -> Iterator[None]:
    """Turn the many ways in which readers fail into one message about the file."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        if source.path.is_symlink():
            raise ScanError(f"{source} is a broken link. Fetch the file it points to.") from None
        raise ScanError(f"{source} does not exist. Correct the path.") from None
    except IsADirectoryError:
        raise ScanError(f"{source} is a folder. Name the image file in it.") from None
    except PermissionError:
        raise ScanError(f"{source} may not be read. Ask for read permission.") from None
    except ValueError as error:
        raise ScanError(f"{source} {error}.") from None
    except HeaderDataError as error:
        raise ScanError(f"{source} has a damaged header ({error}). {RECOPY}.") from None
    except (OSError, EOFError, OverflowError, RuntimeError, InflateError):
        raise ScanError(f"{source} is truncated or damaged. {RECOPY}.") from None
