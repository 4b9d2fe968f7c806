"""DICOM Segmentations as other programs write, read and validate them."""

import json
import sys
from pathlib import Path

import highdicom
import numpy as np
import pydicom
import SimpleITK as sitk
from helpers import call
from pydicom.sr.codedict import codes
from pydicom.uid import generate_uid

PROGRAMS = Path(sys.executable).parent
TISSUE = codes.SCT.Tissue  # which 3D Slicer and OHIF give every new segment


def errors_of(path):
    """What dciodvfy finds."""
    done = call([PROGRAMS / "dciodvfy", path], errors="replace")
    return [line for line in done.stderr.splitlines() if "Error" in line]


def read_by_dcmqi(path, folder):
    """Each segment's description and image."""
    folder.mkdir()
    call([PROGRAMS / "segimage2itkimage", "--inputDICOM", path, "--outputDirectory", folder])
    described = json.loads((folder / "meta.json").read_text())["segmentAttributes"]
    return [
        (segment, sitk.ReadImage(folder / f"{number}.nrrd"))
        for number, (segment,) in enumerate(described, start=1)
    ]


def volumes_by_dcmqi(report, folder):
    """The value and the unit of each group of a measurement report, by its name."""
    output = folder / "report.json"
    call([PROGRAMS / "tid1500reader", "--inputDICOM", report, "--outputMetadata", output])
    return {
        group["TrackingIdentifier"]: (float(item["value"]), item["units"]["CodeValue"])
        for group in json.loads(output.read_text())["Measurements"]
        for item in group["measurementItems"]
    }


def write_by_dcmqi(path, series, layers):
    """`layers` has the names of the values of each image file."""

    def coded(code):
        keys = "CodeValue", "CodingSchemeDesignator", "CodeMeaning"
        return dict(zip(keys, code, strict=False))

    common = {
        "SegmentedPropertyCategoryCodeSequence": coded(TISSUE),
        "SegmentedPropertyTypeCodeSequence": coded(TISSUE),
        "SegmentAlgorithmType": "MANUAL",
    }
    segments = [
        [common | {"labelID": value, "SegmentLabel": name} for value, name in names.items()]
        for names in layers.values()
    ]
    metadata = path.with_suffix(".json")
    metadata.write_text(json.dumps({"SeriesNumber": "300", "segmentAttributes": segments}))
    arguments = {
        "--inputImageList": ",".join(map(str, layers)),
        "--inputDICOMDirectory": series,
        "--inputMetadata": metadata,
        "--outputDICOM": path,
    }
    call([PROGRAMS / "itkimage2segimage", *(word for pair in arguments.items() for word in pair)])
    return path


def by_highdicom(slices, masks, kind="BINARY", types=None, **options):
    """From the files of a series, and masks by name, with the axes (column, row, slice)."""
    images = [pydicom.dcmread(path) for path in slices]
    for keyword in ("PatientSex", "AccessionNumber", "StudyID"):
        images[0].setdefault(keyword, "")
    for image in images:
        image.setdefault("FrameOfReferenceUID", "1.2.4")
    descriptions = [
        highdicom.seg.SegmentDescription(number, name, TISSUE, code, "MANUAL")
        for number, (name, code) in enumerate(
            zip(masks, types or [TISSUE] * len(masks), strict=True), start=1
        )
    ]
    pixels = np.stack([mask.T for mask in masks.values()], axis=-1)
    uids = generate_uid(), 300, generate_uid(), 1
    return highdicom.seg.Segmentation(
        images, pixels, kind, descriptions, *uids, "Maker", "Model", "1", "1", **options
    )
