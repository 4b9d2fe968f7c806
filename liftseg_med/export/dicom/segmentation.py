"""A binary DICOM Segmentation of a patient's labels."""

from collections import defaultdict
from collections.abc import Iterable

import highdicom
import numpy as np
from pydicom import Dataset
from pydicom.sr.codedict import codes
from pydicom.uid import MRImageStorage
from pydicom.valuerep import DS

from liftseg_med import __version__
from liftseg_med.colors import color_of_label, rgb
from liftseg_med.export.dicom.contents import CATEGORY, PROGRAM, SITE, Contents, Finding, new_uid
from liftseg_med.export.dicom.reference import Reference, Slice, SourceImage

SERIES_NUMBER = 9001  # after the scanner's own


def segmentation_of(labels: np.ndarray, contents: Contents, reference: Reference) -> Dataset:
    """With a frame for each segment and slice, also an empty one: so no reader need guess the grid.

    `labels` are on the reference's grid, in memory order.
    """
    segment_numbers = np.zeros(256, np.uint8)
    for number, segment in enumerate(contents.segments, start=1):
        segment_numbers[segment.values] = number
    frames = np.stack([segment_numbers[one.on_grid.pixels_of(labels)] for one in reference.slices])

    stand_ins = [_stand_in(one, reference) for one in reference.slices]
    segmentation = highdicom.seg.Segmentation(
        source_images=stand_ins,
        pixel_array=frames,
        segmentation_type="BINARY",
        segment_descriptions=[
            _description(number, segment, contents)
            for number, segment in enumerate(contents.segments, start=1)
        ],
        series_instance_uid=new_uid(),
        series_number=SERIES_NUMBER,
        series_description=f"{PROGRAM} labels: {contents.status}",
        sop_instance_uid=new_uid(),
        instance_number=1,
        manufacturer=PROGRAM,
        manufacturer_model_name=PROGRAM,
        software_versions=__version__,
        device_serial_number="none",
        content_label="LESION",
        content_description="For research, not for diagnosis",
        omit_empty_frames=False,
    )
    segmentation.ContentCreatorName = ""  # DCMTK follows an edition in which it must be present
    if contents.shown:
        segmentation.ImageComments = f"The patient's sequences tell {contents.shown}."
    images = {
        stand_in.SOPInstanceUID: one.image
        for stand_in, one in zip(stand_ins, reference.slices, strict=True)
    }
    _refer_to_images(segmentation, images, reference.is_pixel_for_pixel)
    return segmentation


def _description(
    number: int, segment: Finding, contents: Contents
) -> highdicom.seg.SegmentDescription:
    is_learned = contents.is_learned
    family = codes.DCM.ArtificialIntelligence if is_learned else codes.DCM.MultispectralProcessing
    return highdicom.seg.SegmentDescription(
        segment_number=number,
        segment_label=segment.name,
        segmented_property_category=CATEGORY,
        segmented_property_type=segment.code,
        algorithm_type="SEMIAUTOMATIC" if contents.is_corrected else "AUTOMATIC",
        algorithm_identification=highdicom.AlgorithmIdentificationSequence(
            PROGRAM, family, __version__
        ),
        tracking_id=segment.name,
        tracking_uid=segment.tracking_uid,
        anatomic_regions=[SITE],
        display_color=highdicom.color.CIELabColor.from_rgb(*rgb(color_of_label(segment.values[0]))),
    )


def _stand_in(one: Slice, reference: Reference) -> Dataset:
    """The header of a plain image of this slice.

    highdicom takes either such a series, with all its tags and one orientation to the last digit,
    or one multi-frame image with a frame for each slice. Few other series are either.
    """
    header = Dataset()
    header.update(reference.identity)
    header.SOPClassUID, header.SOPInstanceUID = MRImageStorage, new_uid()
    header.SeriesInstanceUID = reference.slices[0].image.header.SeriesInstanceUID
    header.Modality = "MR"

    shared = reference.slices[0].geometry
    header.Rows, header.Columns = shared.shape
    header.ImageOrientationPatient = _decimals(shared.orientation)
    header.PixelSpacing = _decimals(shared.spacing)
    header.ImagePositionPatient = _decimals(one.geometry.position)
    # A voxel reaches to the next slice's, and viewers take either of these for its depth.
    (header.SliceThickness,) = _decimals([reference.step_mm])
    header.SpacingBetweenSlices = header.SliceThickness
    return header


def _decimals(numbers: Iterable[float]) -> list[object]:
    """DICOM allows 16 characters."""
    return [DS(number, auto_format=len(repr(number)) > 16) for number in numbers]


def _refer_to_images(
    segmentation: Dataset, images: dict[str, SourceImage], is_pixel_for_pixel: bool
) -> None:
    """Replace each reference to a stand-in by one to its image. `images` are by its UID."""
    for groups in segmentation.PerFrameFunctionalGroupsSequence:
        (source,) = groups.DerivationImageSequence[0].SourceImageSequence
        image = images.get(source.ReferencedSOPInstanceUID)
        if image is None:  # the frames of one slice share this item, and it is done
            continue
        source.update(_reference_to(image))
        source.SpatialLocationsPreserved = "YES" if is_pixel_for_pixel else "NO"
        if image.frame_number:
            source.ReferencedFrameNumber = image.frame_number

    by_series: dict[str, dict[str, Dataset]] = defaultdict(dict)
    for image in images.values():
        header = image.header
        by_series[header.SeriesInstanceUID][header.SOPInstanceUID] = _reference_to(image)
    segmentation.ReferencedSeriesSequence = []
    for uid, instances in by_series.items():
        series = Dataset()
        series.SeriesInstanceUID, series.ReferencedInstanceSequence = uid, [*instances.values()]
        segmentation.ReferencedSeriesSequence.append(series)
    segmentation.SourceImageSequence = [
        item for instances in by_series.values() for item in instances.values()
    ]


def _reference_to(image: SourceImage) -> Dataset:
    item = Dataset()
    item.ReferencedSOPClassUID = image.header.SOPClassUID
    item.ReferencedSOPInstanceUID = image.header.SOPInstanceUID
    return item
