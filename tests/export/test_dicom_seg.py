"""What `export --format dicom-seg` writes, as dciodvfy, dcmqi and pydicom read it."""

import gzip
import shutil

import nibabel as nib
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from dicom_files import enhanced, slices, tilted, write, write_series
from helpers import files_in, liftseg, save, table, voxels
from pydicom.sr.codedict import codes
from segmentations import errors_of, read_by_dcmqi, volumes_by_dcmqi

from liftseg_med.commands.export import export_labels
from liftseg_med.errors import ScanError, UsageError
from liftseg_med.export.dicom.contents import Contents, findings_of
from liftseg_med.export.dicom.report import report_of
from liftseg_med.export.dicom.scan import read_reference
from liftseg_med.export.dicom.segmentation import segmentation_of
from liftseg_med.io.images.image import open_image
from liftseg_med.io.patients import Source
from liftseg_med.masks.finished import read_finished_mask
from liftseg_med.masks.label_sets import LabelSet
from liftseg_med.masks.placement import Placement
from liftseg_med.settings.layers import load_settings
from liftseg_med.settings.schema import TruthSettings

pytestmark = pytest.mark.filterwarnings("ignore:Invalid value for VR", "ignore:The value length")

BRATS = load_settings("brats", None, [])
OBLIQUE = tilted(12, -8, 5)
FRAME_OF_REFERENCE = {"FrameOfReferenceUID": "1.2.4"}


def ring():
    """Of enhancement around necrosis, off center, with a speck of edema in a corner."""
    column, row, slice_ = np.indices((21, 15, 7))
    radius = np.hypot(column - 8, row - 6) + abs(slice_ - 2)
    labels = np.select([radius < 2.5, radius < 5], [1, 3]).astype(np.uint8)
    labels[-1, 0, -1] = 2
    return labels


LABELS = ring()
REGIONS = {"necrosis": [1], "edema": [2], "enhancing": [3]}
REGIONS |= {"whole_tumor": [1, 2, 3], "tumor_core": [1, 3]}
# A scan in which each pixel's intensity tells its label.
SCAN = (1000 * LABELS.astype(int) + np.random.default_rng(0).integers(1, 99, LABELS.shape)).astype(
    np.int16
)


def exported(source, folder, labels=None, volume=0, settings=BRATS, merged=None):
    """The Segmentation and its reference, once that and the report are found valid."""
    source = Source.parse(str(source))
    image = open_image(source)
    if labels is None:
        labels = (image.read(volume).data // 1000).astype(np.uint8)
    reference = read_reference(source, image.grid)
    told = LabelSet.of(settings, merged)
    labels = told.from_class_numbers(labels)
    findings = findings_of(labels, told, image.grid.voxel_ml)
    contents = Contents(*findings, told.describe(), False, False, "automatic")
    segmentation = segmentation_of(labels, contents, reference)
    segmentation.save_as(folder / "seg.dcm")
    report_of(contents, segmentation).save_as(folder / "report.dcm")
    assert errors_of(folder / "seg.dcm") + errors_of(folder / "report.dcm") == []

    placements = {"t1c": Placement(image.grid, np.eye(4))}
    back = read_finished_mask(Source(folder / "seg.dcm"), placements, settings, told, pytest.fail)
    assert np.array_equal(back.labels, labels)
    assert back.label_set == told
    return pydicom.dcmread(folder / "seg.dcm"), reference


def assert_pixel_for_pixel(segmentation, paths):
    """Each frame against the pixels of the image that it refers to, which must be among these."""
    images = {image.SOPInstanceUID: image for image in map(pydicom.dcmread, paths)}
    frames = segmentation.pixel_array
    assert len(frames) == 3 * LABELS.shape[2]
    for groups, frame in zip(segmentation.PerFrameFunctionalGroupsSequence, frames, strict=True):
        (source,) = groups.DerivationImageSequence[0].SourceImageSequence
        image = images[source.ReferencedSOPInstanceUID]
        pixels = image.pixel_array
        if "ReferencedFrameNumber" in source:
            pixels = pixels[source.ReferencedFrameNumber - 1]
        number = groups.SegmentIdentificationSequence[0].ReferencedSegmentNumber
        assert np.array_equal(frame, pixels // 1000 == number)
        assert source.ReferencedSOPClassUID == image.SOPClassUID
        assert source.SpatialLocationsPreserved == "YES"


def assert_dcmqi_reads(path, expected, folder):
    """`expected` is a NIfTI file of labels, in whose place each segment must lie."""
    expected = sitk.ReadImage(expected)
    segments = read_by_dcmqi(path, folder / "dcmqi")
    for number, (_, image) in enumerate(segments, start=1):
        placed = sitk.Resample(image, expected, interpolator=sitk.sitkNearestNeighbor)
        is_drawn = sitk.GetArrayFromImage(expected) == number
        assert np.array_equal(sitk.GetArrayFromImage(placed) > 0, is_drawn)
        assert np.count_nonzero(sitk.GetArrayFromImage(image)) == np.count_nonzero(is_drawn)
    return [description for description, _ in segments]


def assert_volumes(folder, regions):
    """The report has just these, each of which is some values of LABELS."""
    voxel_ml = 0.9 * 1.1 * 4 / 1000
    assert volumes_by_dcmqi(folder / "report.dcm", folder) == {
        name: (pytest.approx(np.isin(LABELS, values).sum() * voxel_ml), "ml")
        for name, values in regions.items()
    }


@pytest.mark.parametrize("degrees", [(12, -8, 5), (85, 3, 180), (4, -95, 0)])
def test_a_ring_lies_on_its_images_in_any_plane(tmp_path, degrees):
    affine = tilted(*degrees) @ np.diag([1, 1, -1, 1])
    # As scanners do, it states slices that are thinner than they are apart.
    tags = FRAME_OF_REFERENCE | {"SliceThickness": 3, "SpacingBetweenSlices": 3}
    paths = write_series(tmp_path / "series", SCAN, affine, **tags)
    segmentation, reference = exported(tmp_path / "series", tmp_path)
    assert reference.warnings == []
    assert segmentation.FrameOfReferenceUID == "1.2.4"
    assert_pixel_for_pixel(segmentation, paths)
    places = [
        groups.PlanePositionSequence[0] for groups in segmentation.PerFrameFunctionalGroupsSequence
    ]
    stated = {tuple(pydicom.dcmread(path).ImagePositionPatient) for path in paths}
    assert {tuple(place.ImagePositionPatient) for place in places} == stated

    expected = save(tmp_path / "labels.nii", LABELS, affine)
    described = assert_dcmqi_reads(tmp_path / "seg.dcm", expected, tmp_path)
    types = [one["SegmentedPropertyTypeCodeSequence"]["CodeValue"] for one in described]
    assert types == [codes.SCT.Necrosis.value, codes.SCT.Edema.value, "C113842"]
    colors = [one["recommendedDisplayRGBValue"] for one in described]
    np.testing.assert_allclose(colors, [[86, 180, 233], [240, 228, 66], [213, 94, 0]], atol=2)
    assert_volumes(tmp_path, REGIONS)


@pytest.mark.parametrize(
    ("merged", "segments", "regions"),
    [
        ({"necrosis": "edema", "enhancing": "edema"}, ["whole_tumor"], []),
        ({"edema": "background"}, ["necrosis", "enhancing"], ["tumor_core"]),
        ({"necrosis": "edema"}, ["necrosis_or_edema", "enhancing"], ["whole_tumor"]),
    ],
)
def test_what_a_patients_sequences_do_not_tell_has_no_segment(tmp_path, merged, segments, regions):
    write_series(tmp_path / "series", SCAN)
    segmentation, _ = exported(tmp_path / "series", tmp_path, merged=merged)
    assert [segment.SegmentLabel for segment in segmentation.SegmentSequence] == segments
    values = REGIONS | {"necrosis_or_edema": [1, 2]}
    assert_volumes(tmp_path, {name: values[name] for name in segments + regions})


def test_a_users_own_classes_are_lesions_that_keep_their_names(tmp_path):
    write_series(tmp_path / "series", SCAN)
    own = TruthSettings(channels=["t1c"], classes=["class_2", "class_1", "cyst"])
    segmentation, _ = exported(tmp_path / "series", tmp_path, settings=own)
    types = [one.SegmentedPropertyTypeCodeSequence[0] for one in segmentation.SegmentSequence]
    assert [one.CodeValue for one in types] == [codes.SCT.Lesion.value] * 2 + [codes.SCT.Cyst.value]


def test_a_patient_without_a_lesion_has_empty_segments(tmp_path):
    write_series(tmp_path / "series", SCAN, **FRAME_OF_REFERENCE)
    exported(tmp_path / "series", tmp_path, np.zeros(LABELS.shape[::-1], np.uint8))
    expected = save(tmp_path / "labels.nii", 0 * LABELS, tilted(0, 0, 0))
    assert len(assert_dcmqi_reads(tmp_path / "seg.dcm", expected, tmp_path)) == 3


def test_a_diffusion_series_is_referred_to_by_its_weighted_images(tmp_path):
    series = np.stack([SCAN[::-1], SCAN[:, ::-1], SCAN], axis=-1)
    paths = write_series(tmp_path / "series", series, OBLIQUE, b_values=(0, 500, 1000))
    segmentation, _ = exported(tmp_path / "series", tmp_path, volume=2)
    assert_pixel_for_pixel(segmentation, paths[-7:])
    segmentation, _ = exported(f"{tmp_path / 'series'}:1", tmp_path, volume=1)
    assert_pixel_for_pixel(segmentation, paths[7:14])


@pytest.mark.parametrize("files", [1, 2])
def test_enhanced_mr_is_referred_to_by_frame_in_any_order(tmp_path, files):
    images = slices(np.stack([SCAN[::-1], SCAN], axis=-1), OBLIQUE, b_values=(0, 1000))
    order = np.random.default_rng(0).permutation(len(images))
    parts = [enhanced([images[index] for index in part]) for part in np.split(order, files)]
    paths = write(tmp_path / "series", parts)
    source = paths[0] if files == 1 else tmp_path / "series"
    weighted = open_image(source).stored.b_values.split().index("1000.0")
    assert_pixel_for_pixel(exported(source, tmp_path, volume=weighted)[0], paths)


def rewrite(paths, change):
    for index, path in enumerate(paths):
        image = pydicom.dcmread(path)
        change(image, index)
        image.save_as(path)


def test_slices_that_differ_by_rounding_are_still_referred_to_pixel_for_pixel(tmp_path):
    def round_anew(image, index):
        image.ImageOrientationPatient = np.round(image.ImageOrientationPatient, 3 + index).tolist()
        image.ImagePositionPatient = np.round(image.ImagePositionPatient, 1).tolist()

    paths = write_series(tmp_path / "series", SCAN, OBLIQUE)
    rewrite(paths, round_anew)
    assert_pixel_for_pixel(exported(tmp_path / "series", tmp_path)[0], paths)


def test_a_sheared_series_gets_the_grid_of_the_labels_and_says_so(tmp_path):
    sheared = OBLIQUE @ [[1, 0, 0, 0], [0, 1, 0.6, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    write_series(tmp_path / "series", SCAN, sheared, **FRAME_OF_REFERENCE)
    segmentation, reference = exported(tmp_path / "series", tmp_path)
    assert "not its images' pixels" in reference.warnings[0]
    for groups in segmentation.PerFrameFunctionalGroupsSequence:
        (source,) = groups.DerivationImageSequence[0].SourceImageSequence
        assert source.SpatialLocationsPreserved == "NO"


@pytest.mark.parametrize(
    ("character_set", "name"),
    [("ISO_IR 100", "Müller^Zoë"), (["", "ISO 2022 IR 87"], "Yamada^Tarou=山田^太郎")],
)
def test_both_files_are_the_patients_whose_name_keeps_its_letters(tmp_path, character_set, name):
    tags = {"PatientName": name, "PatientSex": "F", "PatientAge": "062Y", "StudyID": "7"}
    tags |= {"PatientBirthDate": "19570304", "StudyDate": "20200102", "StudyTime": "101010.25"}
    tags |= {"StudyInstanceUID": "1.2.7", "AccessionNumber": "A1", "ReferringPhysicianName": name}
    write_series(tmp_path / "series", SCAN, SpecificCharacterSet=character_set, **tags)
    segmentation, _ = exported(tmp_path / "series", tmp_path)
    report = pydicom.dcmread(tmp_path / "report.dcm")
    for written in (segmentation, report):
        assert {keyword: str(written.get(keyword)) for keyword in tags} == tags


def test_what_an_anonymizer_removed_or_garbled_is_left_empty(tmp_path):
    garbled = {"StudyDate": "00000000", "PatientSex": "U", "PatientIdentityRemoved": "YES"}
    garbled |= {"StudyID": "9" * 30, "ReferringPhysicianName": ["A^B", "C^D"]}
    paths = write_series(tmp_path / "series", SCAN, PatientBirthDate="ANON", **garbled)
    rewrite(paths, lambda image, _: [image.pop(key) for key in ("PatientName", "StudyTime")])
    rewrite(paths, lambda image, _: image.pop("FrameOfReferenceUID", None))
    segmentation, reference = exported(tmp_path / "series", tmp_path)
    assert segmentation.PatientID == "ZZ-90817"
    assert not (segmentation.PatientName or segmentation.StudyDate or segmentation.PatientSex)
    assert "no FrameOfReferenceUID" in reference.warnings[0]


@pytest.mark.parametrize(
    ("keyword", "value", "cause"),
    [("StudyInstanceUID", "", "no StudyInstanceUID"), ("SOPInstanceUID", "1.5", "share")],
)
def test_images_that_no_uid_tells_are_refused(tmp_path, keyword, value, cause):
    rewrite(write_series(tmp_path, SCAN), lambda image, _: setattr(image, keyword, value))
    with pytest.raises(ValueError, match=cause):
        read_reference(Source(tmp_path), open_image(tmp_path).grid)


def test_a_run_on_nifti_is_refused_by_name_and_nothing_is_written(finished, tmp_path):
    with pytest.raises(ScanError, match=r"patient glioma-2: t1c: .*t1c.nii.gz is not DICOM"):
        export_labels(finished, tmp_path / "e", "dicom-seg", None)
    assert [*tmp_path.iterdir()] == []


@pytest.mark.slow
def test_from_a_run_to_the_archive_and_back(finished_stroke, tmp_path):
    files = files_in(finished_stroke / "stroke-1")
    affine = (
        tilted(7, -4, 3) @ np.diag([1 / 0.9, 1 / 1.1, 1 / 4, 1]) @ nib.load(files["dwi"]).affine
    )
    paths = {}
    for number, name in enumerate(("dwi", "adc"), start=1):
        tags = FRAME_OF_REFERENCE | {"SeriesNumber": number}
        paths[name] = write_series(tmp_path / "study", voxels(files[name]), affine, **tags)
    sheet, out, export = tmp_path / "sheet.csv", tmp_path / "out", tmp_path / "export"
    swapped = "ä 1,study#2,study#1"  # which the run undoes, so that #1 is the reference
    sheet.write_text(f"patient,dwi,adc\n{swapped}\n2,{files['dwi']},{files['adc']}\n")
    liftseg("run", sheet, "-o", out, "--preset", "stroke")

    said = liftseg("export", out, "-o", export, "--format", "dicom-seg", status=1).stdout
    assert "Refused: patient 2: dwi:" in said
    assert "identify patients" in said
    assert [row["file"] for row in table(export / "export.tsv")] == ["ä 1.dcm"]
    segmentation, report = export / "ä 1.dcm", export / "ä 1_volumes.dcm"
    assert errors_of(segmentation) + errors_of(report) == []
    (series,) = pydicom.dcmread(segmentation).ReferencedSeriesSequence
    assert series.SeriesInstanceUID == pydicom.dcmread(paths["dwi"][0]).SeriesInstanceUID
    labels = out / "patients/ä 1/labels.nii.gz"
    assert voxels(labels).any()
    (described,) = assert_dcmqi_reads(segmentation, labels, tmp_path)
    assert described["SegmentAlgorithmType"] == "AUTOMATIC"
    results = {row["patient"]: row for row in table(out / "results.tsv")}
    ml = pytest.approx(float(results["ä 1"]["infarct_ml"]), abs=1e-3)
    assert volumes_by_dcmqi(report, tmp_path) == {"infarct": (ml, "ml")}
    for folder, cause in ((out / "e", "identify patients"), (tmp_path / "study/e", "the scans")):
        with pytest.raises(UsageError, match=cause):
            export_labels(out, folder, "dicom-seg", None)

    drawn = shutil.copy(segmentation, tmp_path / "drawn.dcm")
    sheet.write_text(f"patient,dwi,adc,truth,labels_old\n{swapped},drawn.dcm,drawn.dcm\n")
    liftseg("run", sheet, "-o", out)
    scored = {row["method"]: float(row["dice"]) for row in table(out / "metrics.tsv")}
    assert scored == {"liftseg": 1, "old": 1}
    inverted = pydicom.dcmread(drawn)
    inverted.PixelData = pydicom.pixels.pack_bits(1 - inverted.pixel_array)
    inverted.save_as(tmp_path / "study/IM9999")
    liftseg("review", out, "--accept", f"ä 1={tmp_path}/study#{inverted.SeriesInstanceUID}")
    assert np.array_equal(voxels(labels.with_name("labels_final.nii.gz")), 1 - voxels(labels))
    export_labels(out, export, "dicom-seg", None)
    accepted = pydicom.dcmread(segmentation)
    assert accepted.SegmentSequence[0].SegmentAlgorithmType == "SEMIAUTOMATIC"
    assert accepted.SeriesDescription.endswith("corrected, accepted")
    assert accepted.SOPInstanceUID != pydicom.dcmread(drawn).SOPInstanceUID
    for path in filter(lambda path: path.is_file(), out.rglob("*")):
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        for trace in (b"Quixotic", b"ZZ-90817", b"19570304", inverted.SeriesInstanceUID.encode()):
            assert trace not in content, path

    rewrite(paths["dwi"][:1], lambda image, _: setattr(image, "PatientID", "another"))
    with pytest.raises(ScanError, match="has changed since"):
        export_labels(out, export, "dicom-seg", None)
    assert pydicom.dcmread(segmentation) == accepted
