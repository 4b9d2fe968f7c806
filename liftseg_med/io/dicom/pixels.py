"""A frame as a plain DICOM file of its own, which any converter reads the same way."""

import hashlib
from collections.abc import Sequence

import numpy as np
from pydicom import Dataset, encaps, uid
from pydicom.dataset import FileMetaDataset
from pydicom.pixels import pixel_array

from liftseg_med.io.dicom.headers import Frame, Plane, as_damaged, read_dataset
from liftseg_med.io.dicom.members import Member, Opener, damaged
from liftseg_med.io.dicom.tags import PRIVATE, Tags, tags_by_frame

# What dcm2niix goes by for the scale of the values, and for the order of the axes in its file.
TEXTS = (
    "Manufacturer",
    "MRAcquisitionType",
    "ScanningSequence",
    "RescaleSlope",
    "RescaleIntercept",
)
PIXEL_FORMAT = ("BitsAllocated", "BitsStored", "HighBit", "PixelRepresentation")
FLOAT_PIXELS = {32: ("FloatPixelData", "OF"), 64: ("DoubleFloatPixelData", "OD")}


class Pixels:
    """Reads frames. It holds the last file, whose other frames are mostly next."""

    def __init__(self, opener: Opener) -> None:
        self._opener = opener
        self._member: Member | None = None
        self._dataset = Dataset()
        self._tags: list[Tags] = []

    def dataset(self, frame: Frame) -> Dataset:
        """The frame's whole file."""
        if frame.member != self._member:
            self._dataset = read_dataset(frame.member, self._opener)
            with as_damaged(frame.member):
                self._tags = list(tags_by_frame(self._dataset))
            self._member = frame.member
        return self._dataset

    def stored(self, frame: Frame) -> np.ndarray | bytes:
        """Its unscaled values; or its compressed bytes, if pydicom cannot decode those."""
        dataset = self.dataset(frame)
        with as_damaged(frame.member):
            try:
                return pixel_array(dataset, index=frame.number, raw=True)
            except (RuntimeError, NotImplementedError):
                if not dataset.file_meta.TransferSyntaxUID.is_compressed:
                    raise damaged(frame.member) from None
            count = len(self._tags)
            return encaps.get_frame(dataset.PixelData, frame.number, number_of_frames=count)

    def digest(self, frame: Frame) -> bytes:
        return hashlib.sha256(bytes(self.stored(frame))).digest()

    def plain_slice(self, frame: Frame, plane: Plane, affine: np.ndarray, index: int) -> Dataset:
        """The frame as slice `index` of a stack with this affine. It has no identifying tag."""
        stored = self.stored(frame)
        tags = self._tags[frame.number]
        with as_damaged(frame.member):
            plain = self._with_pixels(stored)
            for keyword in filter(tags.text, TEXTS):
                setattr(plain, keyword, tags.text(keyword))
        if scale := tags.binary("PhilipsScaleSlope", "f"):
            plain.add_new(PRIVATE["PhilipsScaleSlope"], "FL", scale)

        plain.SOPClassUID, plain.SOPInstanceUID = uid.MRImageStorage, f"1.{index + 1}"
        plain.Modality, plain.SeriesInstanceUID, plain.InstanceNumber = "MR", "1.0", index + 1
        plain.Rows, plain.Columns = plane.rows, plane.columns
        plain.PixelSpacing = _decimals(plane.spacing)
        plain.ImageOrientationPatient = _decimals(plane.orientation)
        plain.ImagePositionPatient = _decimals(affine[:3] @ [0, 0, index, 1])
        plain.SliceThickness = _decimals(np.linalg.norm(affine[:3, 2:3], axis=0))
        return plain

    def _with_pixels(self, stored: np.ndarray | bytes) -> Dataset:
        plain = Dataset()
        plain.file_meta = FileMetaDataset()
        plain.SamplesPerPixel, plain.PhotometricInterpretation = 1, "MONOCHROME2"
        if isinstance(stored, bytes):
            plain.file_meta.TransferSyntaxUID = self._dataset.file_meta.TransferSyntaxUID
            for keyword in PIXEL_FORMAT:
                plain.add(self._dataset[keyword])
            plain.add_new("PixelData", "OB", encaps.encapsulate([stored]))
            return plain
        plain.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        plain.BitsAllocated = plain.BitsStored = bits = 8 * stored.itemsize
        plain.HighBit, plain.PixelRepresentation = bits - 1, int(stored.dtype.kind == "i")
        content = stored.astype(stored.dtype.newbyteorder("<")).tobytes()
        if stored.dtype.kind == "f":
            plain.add_new(*FLOAT_PIXELS[bits], content)
        else:
            plain.add_new("PixelData", "OW", content + bytes(len(content) % 2))
        return plain


def _decimals(values: Sequence[float] | np.ndarray) -> list[str]:
    return [f"{value:.8f}"[:16] for value in values]
