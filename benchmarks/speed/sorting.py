"""`sort` on a heap of phantom files, beside a loop that only reads their headers with pydicom."""

import io
import sys
from pathlib import Path

import numpy as np
import pydicom
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage

from benchmarks.common import LIFTSEG, cost_of, print_costs, scratch_folder

STUDIES = 100
MARK = "7654321"  # stands for the study's number in its ids
# Slices, and then TR, TE and TI: 19 series of 1,000 files.
PROTOCOLS = [(3, 8, 4, 0), (176, 2300, 3, 900)] * 3 + [(36, 9000, 90, 2500), (35, 4500, 100, 0)] * 5
PROTOCOLS += [(36, 500, 9, 0)] * 3
BARE_LOOP = """
import os, sys, pydicom
for folder, _, names in os.walk(sys.argv[1]):
    for name in names:
        pydicom.dcmread(os.path.join(folder, name), stop_before_pixels=True)
"""


def heap() -> None:
    study = [
        _image(number, index) for number, one in enumerate(PROTOCOLS) for index in range(one[0])
    ]
    with scratch_folder() as folder:
        export, costs = folder / "export", {}
        for first, last in ((0, STUDIES // 10), (STUDIES // 10, STUDIES)):
            _write(export, study, range(first, last))
            files = f"{last * len(study):,} files"
            sort = [*LIFTSEG, "sort", export, "-o", folder / f"{last}.csv"]
            costs[f"`sort`, {files}"] = cost_of(sort, True)
        peer = {
            f"pydicom's headers, {files}": cost_of([sys.executable, "-c", BARE_LOOP, export], True)
        }
    figures = {name: (cost.cpu, cost.peak_mb) for name, cost in (peer | costs).items()}
    print_costs("Phantom files, one core", "CPU seconds", "pydicom", figures)


def _write(export: Path, study: list[bytes], numbers: range) -> None:
    for number in numbers:
        folder = export / str(number)
        folder.mkdir(parents=True)
        for index, content in enumerate(study):
            own = content.replace(MARK.encode(), str(10**6 + number).encode())
            (folder / f"IM{index:04}").write_bytes(own)


def _image(series: int, index: int) -> bytes:
    """With as many tags as a Siemens image has, and few pixels."""
    slices, *times = PROTOCOLS[series]
    image = pydicom.Dataset()
    image.file_meta = pydicom.FileMetaDataset()
    image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    pixels = np.random.default_rng(index).integers(0, 1000, (32, 32), np.int16)
    image.set_pixel_data(pixels, "MONOCHROME2", 16)
    image.SOPClassUID, image.Modality, image.Manufacturer = MRImageStorage, "MR", "SIEMENS"
    image.PatientID, image.StudyInstanceUID = MARK, f"1.2.{MARK}"
    image.SeriesInstanceUID, image.SeriesNumber = f"1.2.{MARK}.{series}", series + 1
    image.SOPInstanceUID, image.InstanceNumber = f"1.2.{MARK}.{series}.{index}", index + 1
    image.ImageType = ["ORIGINAL", "PRIMARY", "M"]
    image.RepetitionTime, image.EchoTime, image.InversionTime = times
    image.ContrastBolusAgent = "Gd" * (series > 4)
    image.ImageOrientationPatient, image.PixelSpacing = [1, 0, 0, 0, 1, 0], [7, 7]
    image.ImagePositionPatient = [-110, -110, round(index * 160 / slices, 4)]
    others = image.private_block(0x0021, "PHANTOM", create=True)
    for element in range(90):
        others.add_new(element, "LO", "filler")
    content = io.BytesIO()
    image.save_as(content, enforce_file_format=True)
    return content.getvalue()
