"""The volumes of a Segmentation, as a measurement report (TID 1500)."""

from highdicom import sr
from pydicom import Dataset
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code
from pydicom.uid import generate_uid

from liftseg_med import __version__
from liftseg_med.export.dicom.contents import CATEGORY, PROGRAM, SITE, Contents, Finding, new_uid
from liftseg_med.export.dicom.segmentation import SERIES_NUMBER

MILLILITER = Code("ml", "UCUM", "milliliter")
DECIMALS = 6  # of a milliliter: less than any voxel


def report_of(contents: Contents, segmentation: Dataset) -> Dataset:
    """A group for each segment, which refers to it, and one for each region."""
    series = segmentation.ReferencedSeriesSequence[0].SeriesInstanceUID
    of_segments = [
        sr.VolumetricROIMeasurementsAndQualitativeEvaluations(
            referenced_segment=sr.ReferencedSegment(
                sop_class_uid=segmentation.SOPClassUID,
                sop_instance_uid=segmentation.SOPInstanceUID,
                segment_number=number,
                source_series=sr.SourceSeriesForSegmentation(series),
            ),
            **_group_of(segment),
        )
        for number, segment in enumerate(contents.segments, start=1)
    ]
    of_regions = [
        sr.MeasurementsAndQualitativeEvaluations(**_group_of(region)) for region in contents.regions
    ]
    measurements = sr.MeasurementReport(
        observation_context=sr.ObservationContext(observer_device_context=_observer()),
        procedure_reported=codes.SCT.ImagingProcedure,
        imaging_measurements=[*of_segments, *of_regions],
    )
    return sr.EnhancedSR(
        evidence=[segmentation],
        content=measurements,
        series_instance_uid=new_uid(),
        series_number=SERIES_NUMBER + 1,
        series_description=f"{PROGRAM} volumes: {contents.status}",
        sop_instance_uid=new_uid(),
        instance_number=1,
        manufacturer=PROGRAM,
        manufacturer_model_name=PROGRAM,
        software_versions=__version__,
        is_complete=True,
    )


def _group_of(finding: Finding) -> dict:
    volume = sr.Measurement(codes.SCT.Volume, round(finding.volume_ml, DECIMALS), MILLILITER)
    return {
        "tracking_identifier": sr.TrackingIdentifier(finding.tracking_uid, finding.name),
        "finding_category": CATEGORY,
        "finding_type": finding.code,
        "finding_sites": [sr.FindingSite(SITE)],
        "method": codes.DCM.SumOfSegmentedVoxelMethodForVolume,
        "measurements": [volume],
    }


def _observer() -> sr.ObserverContext:
    device = sr.DeviceObserverIdentifyingAttributes(
        uid=generate_uid(entropy_srcs=[PROGRAM, __version__]), name=PROGRAM
    )
    return sr.ObserverContext(codes.DCM.Device, device)
