"""Segmentations that dcmqi and highdicom wrote, against the arrays that they were made from."""

import shutil
import zipfile

import numpy as np
import pydicom
import pytest
from dicom_files import tilted, write_series
from helpers import save
from nibabel.affines import from_matvec
from pydicom.pixels import pack_bits
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code
from pydicom.uid import DeflatedExplicitVRLittleEndian, RLELossless
from segmentations import by_highdicom, write_by_dcmqi

import liftseg_med
from liftseg_med.errors import ScanError
from liftseg_med.io.images.channels import open_headers
from liftseg_med.io.images.image import open_image
from liftseg_med.io.patients import Patient, Source
from liftseg_med.masks.finished import read_finished_mask
from liftseg_med.masks.label_sets import LabelSet
from liftseg_med.masks.placement import Placement, place_mask
from liftseg_med.masks.truth import align_other_labels, align_truth
from liftseg_med.settings.layers import load_settings

BRATS = load_settings("brats", None, [])
ALL_TOLD = LabelSet.of(BRATS)
OBLIQUE = tilted(12, -8, 5)
SHAPE = (13, 11, 9)  # a frame's bits end within a byte
LABELS = np.random.default_rng(0).integers(0, 4, SHAPE).astype(np.uint8)
LABELS[..., [0, 1, 4, 5, 8]] = 0  # writers leave these frames out
MASKS = {"edema": LABELS == 2, "enhancing": LABELS == 3, "necrosis": LABELS == 1}
SCAN = np.arange(LABELS.size, dtype=np.int16).reshape(SHAPE)


@pytest.fixture(scope="module")
def slices(tmp_path_factory):
    return write_series(tmp_path_factory.mktemp("series"), SCAN, OBLIQUE)


def saved(segmentation, folder, name="seg.dcm"):
    segmentation.save_as(folder / name)
    return folder / name


def in_memory_order(data, folder, affine=OBLIQUE):
    """With the placements of a patient whose scan came as NIfTI."""
    volume = open_image(save(folder / "scan.nii", np.uint8(data), affine)).read_labels()
    return volume.data, {"t1c": Placement(volume.grid, np.eye(4))}


def assert_read_as(path, labels, folder, affine=OBLIQUE, settings=BRATS):
    expected, placements = in_memory_order(labels, folder, affine)
    source = Source.parse(str(path))
    read = read_finished_mask(source, placements, settings, ALL_TOLD, pytest.fail)
    assert np.array_equal(read.labels, expected)


@pytest.mark.parametrize("degrees", [(12, -8, 5), (85, 3, 180), (4, -95, 0)])
def test_dcmqis_segments_are_read_by_name_in_any_plane(tmp_path, degrees):
    affine = tilted(*degrees)
    write_series(tmp_path / "series", SCAN, affine, FrameOfReferenceUID="1.2.4")
    drawn = save(tmp_path / "drawn.nii", np.uint8([0, 7, 1, 2])[LABELS], affine)
    names = {1: "Oedema", 2: "ET", 7: "necrotic core"}
    path = write_by_dcmqi(tmp_path / "seg.dcm", tmp_path / "series", {drawn: names})
    assert_read_as(path, LABELS, tmp_path, affine)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("BINARY", {}),
        ("BINARY", {"omit_empty_frames": False}),
        ("LABELMAP", {}),
        ("LABELMAP", {"transfer_syntax_uid": RLELossless}),
        ("FRACTIONAL", {"transfer_syntax_uid": RLELossless}),  # as OHIF compresses
    ],
)
def test_each_type_is_read(slices, tmp_path, kind, options):
    assert_read_as(saved(by_highdicom(slices, MASKS, kind, **options), tmp_path), LABELS, tmp_path)


def test_a_fraction_counts_above_one_half(slices, tmp_path):
    fractions = {name: np.where(mask, 0.55, 0.45) for name, mask in MASKS.items()}
    segmentation = by_highdicom(slices, fractions, "FRACTIONAL", max_fractional_value=100)
    assert_read_as(saved(segmentation, tmp_path), LABELS, tmp_path)


def measures_of(segmentation):
    return segmentation.SharedFunctionalGroupsSequence[0].PixelMeasuresSequence[0]


def shuffle_frames(segmentation):
    order = np.random.default_rng(0).permutation(segmentation.NumberOfFrames)
    frames, groups = segmentation.pixel_array, segmentation.PerFrameFunctionalGroupsSequence
    segmentation.PerFrameFunctionalGroupsSequence = [groups[int(index)] for index in order]
    segmentation.PixelData = pack_bits(frames[order])


def pad_each_frame(segmentation):
    frames = segmentation.pixel_array
    segmentation.PixelData = b"".join(pack_bits(frame, pad=False) for frame in frames)


def store_as_fractions_of_255(segmentation):
    segmentation.PixelData = segmentation.pixel_array.tobytes()
    segmentation.BitsAllocated, segmentation.BitsStored, segmentation.HighBit = 8, 8, 7
    segmentation.SegmentationType, segmentation.MaximumFractionalValue = "FRACTIONAL", 255


def state_no_spacing(segmentation):
    del measures_of(segmentation).SpacingBetweenSlices, measures_of(segmentation).SliceThickness


def state_a_wrong_spacing(segmentation):
    measures_of(segmentation).SpacingBetweenSlices = measures_of(segmentation).SliceThickness = 3


def state_geometry_by_frame_and_rounded(segmentation):
    shared = segmentation.SharedFunctionalGroupsSequence[0]
    (orientation,) = shared.PlaneOrientationSequence
    orientation.ImageOrientationPatient = np.round(orientation.ImageOrientationPatient, 3).tolist()
    for groups in segmentation.PerFrameFunctionalGroupsSequence:
        groups.update(shared)
        (position,) = groups.PlanePositionSequence
        position.ImagePositionPatient = np.round(position.ImagePositionPatient, 1).tolist()
    shared.clear()


def deflate(segmentation):
    segmentation.file_meta.TransferSyntaxUID = DeflatedExplicitVRLittleEndian


@pytest.mark.parametrize(
    "habit",
    [
        shuffle_frames,
        pad_each_frame,
        store_as_fractions_of_255,
        state_no_spacing,
        state_a_wrong_spacing,
        state_geometry_by_frame_and_rounded,
        deflate,
    ],
)
def test_the_habits_of_writers_change_nothing(slices, tmp_path, habit):
    written = by_highdicom(slices, MASKS, omit_empty_frames=habit is not pad_each_frame)
    segmentation = pydicom.dcmread(saved(written, tmp_path))
    habit(segmentation)
    assert_read_as(saved(segmentation, tmp_path), LABELS, tmp_path)


@pytest.mark.parametrize("drawn", [[3], [1, 7], [0, 3, 8]])
def test_few_frames_without_a_spacing_lie_on_their_own_slices(slices, tmp_path, drawn):
    labels = np.zeros(SHAPE, np.uint8)
    labels[2:5, 3:9, drawn] = 2
    segmentation = by_highdicom(slices, {"edema": labels > 0})
    state_no_spacing(segmentation)
    assert_read_as(saved(segmentation, tmp_path), labels, tmp_path)


def test_frames_may_be_cropped_from_the_scan_or_reach_beyond_it(slices, tmp_path):
    inner = np.pad(LABELS[2:-1, 1:-3], [(2, 1), (1, 3), (0, 0)])
    path = saved(by_highdicom(slices, {"edema": inner > 0}), tmp_path)
    labels = 2 * (inner > 0)
    assert_read_as(path, labels[2:-1, 1:-3], tmp_path, OBLIQUE @ from_matvec(np.eye(3), [2, 1, 0]))
    assert_read_as(path, np.pad(labels, 2), tmp_path, OBLIQUE @ from_matvec(np.eye(3), [-2] * 3))


def test_nested_segments_give_the_classes_between_them(slices, tmp_path):
    nested = {"ET": LABELS == 3, "Whole Tumour": LABELS > 0, "tumor core": LABELS % 2 == 1}
    assert_read_as(saved(by_highdicom(slices, nested), tmp_path), LABELS, tmp_path)


def test_codes_tell_what_labels_do_not(slices, tmp_path):
    retired_edema = Code("M-36300", "SRT", "Edema")
    types = [retired_edema, codes.NCIt.EnhancingLesion, codes.SCT.Necrosis]
    masks = dict(zip(["Ödem", "Segment 2", "Nekrose"], MASKS.values(), strict=True))
    assert_read_as(saved(by_highdicom(slices, masks, types=types), tmp_path), LABELS, tmp_path)
    # A user who renames a segment seldom changes its code.
    path = saved(by_highdicom(slices, MASKS, types=types[::-1]), tmp_path)
    assert_read_as(path, LABELS, tmp_path)


@pytest.mark.parametrize("code", [codes.SCT.Tissue, codes.SCT.Lesion, codes.SCT.Edema])
def test_numbers_and_a_code_that_all_share_tell_nothing(slices, tmp_path, code):
    masks = {f"Segment {k}": mask for k, mask in enumerate(MASKS.values(), start=1)}
    path = saved(by_highdicom(slices, masks, types=[code] * 3), tmp_path, "BraTS2021_00001_seg.dcm")
    _, placements = in_memory_order(LABELS, tmp_path)
    numbered = load_settings("brats", None, ["truth_labels=brats2023"])
    for settings in (BRATS, numbered):
        with pytest.raises(ScanError, match=r"'Segment 1' and .* set segment_names"):
            align_truth(Source(path), placements, settings)
    with pytest.raises(ScanError, match="set segment_names"):
        align_other_labels(Source(path), placements, "other", None, BRATS)
    with pytest.raises(ScanError, match="Name each segment"):
        read_finished_mask(Source(path), placements, BRATS, ALL_TOLD, pytest.fail)

    named = "segment_names={Segment 1: edema, Segment 2: enhancing, Segment 3: necrosis}"
    assert_read_as(path, LABELS, tmp_path, settings=load_settings("brats", None, [named]))


def test_one_unnamed_segment_is_the_whole_lesion_or_the_brain(slices, tmp_path):
    source = Source(saved(by_highdicom(slices, {"Segment 1": LABELS > 0}), tmp_path))
    expected, placements = in_memory_order(LABELS > 0, tmp_path)
    truth = align_truth(source, placements, BRATS)
    assert truth.legend.classes[1] == BRATS.classes
    assert "whole lesion" in truth.warnings[0]
    assert np.array_equal(place_mask("mask", source, placements).labels, expected)


def test_no_message_names_the_patient_whose_name_spoils_no_class(slices, tmp_path):
    masks = MASKS | {"QUIXOTIC's vessel 90817": LABELS == 0}
    segmentation = by_highdicom(slices, masks)
    segmentation.PatientName = "Quixotic^Edem"
    _, placements = in_memory_order(LABELS, tmp_path)
    truth = align_truth(Source(saved(segmentation, tmp_path)), placements, BRATS)
    (warning,) = truth.warnings
    assert "…'s vessel …" in warning
    assert truth.legend.values_of(["edema"])


def test_it_follows_the_channel_that_it_was_drawn_on(slices, tmp_path):
    source = Source(saved(by_highdicom(slices, MASKS), tmp_path))
    expected, placements = in_memory_order(LABELS, tmp_path)
    moved = tilted(20, 0, 9)
    _, of_reference = in_memory_order(LABELS, tmp_path, moved)
    flair = Placement(placements["t1c"].grid, OBLIQUE @ np.linalg.inv(moved))
    warnings = []
    placements = of_reference | {"flair": flair}
    labels, _ = read_finished_mask(source, placements, BRATS, ALL_TOLD, warnings.append)
    assert np.array_equal(labels, expected)
    assert "on the grid of flair" in warnings[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ([[1, 0, 0, 0.5], [0, 1, 0, 0], [0, 0, 1, 0]], "matches no channel"),
        ([[1, 0, 0, 0], [0, 1, 0, -2], [0, 0, 1, 0]], "matches no channel"),
        ([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0.5]], "matches no channel"),
        ([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0.5, 2]], "matches no channel"),
        ([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 50]], "matches no channel"),
        ([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 3]], "beyond the scan"),
    ],
    ids=[
        "half a pixel",
        "shifted",
        "between slices",
        "thinner slices",
        "elsewhere",
        "partly elsewhere",
    ],
)
def test_one_of_another_scan_is_refused(slices, tmp_path, change, cause):
    path = saved(by_highdicom(slices, MASKS), tmp_path)
    with pytest.raises(ScanError, match=cause):
        assert_read_as(path, LABELS, tmp_path, OBLIQUE @ [*change, [0, 0, 0, 1]])


def test_a_damaged_one_is_refused_and_none_is_a_scan(slices, tmp_path):
    path = saved(by_highdicom(slices, MASKS), tmp_path)
    with pytest.raises(ScanError, match="not a scan"):
        open_image(path).read()
    assert "not a scan" in open_headers(Patient("", {"t2": Source(path)}), ["t2"]).problems[0]
    whole = path.read_bytes()
    for kept in (-10, len(whole) // 2):
        path.write_bytes(whole[:kept])
        with pytest.raises(ScanError, match=r"damaged"):
            assert_read_as(path, LABELS, tmp_path)


def test_it_is_found_by_its_number_in_a_folder_or_a_zip(slices, tmp_path):
    study = shutil.copytree(slices[0].parent, tmp_path / "study")
    saved(by_highdicom(slices, MASKS), study, "IM0099")
    with zipfile.ZipFile(tmp_path / "study.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in study.iterdir():
            archive.write(path, path.name)
    for name in ("study#300", "study.zip#300"):
        assert_read_as(tmp_path / name, LABELS, tmp_path)


def test_score_compares_two_that_hold_different_slices(slices, tmp_path):
    other = np.roll(LABELS, 1, axis=2)
    other[..., :7] = 0
    files = {}
    for name, labels in (("one", LABELS), ("other", other)):
        masks = {name: labels == k for k, name in enumerate(BRATS.classes, start=1)}
        segmentation = saved(by_highdicom(slices, masks), tmp_path, f"{name}.dcm")
        files[name] = segmentation, save(tmp_path / f"{name}.nii", labels, OBLIQUE)

    def scores(labels, truth):
        table = liftseg_med.score(labels, truth, "brats", settings={"truth_labels": "brats2023"})
        return table.select_dtypes("number").astype(float)

    expected = scores(files["one"][1], files["other"][1])
    np.testing.assert_allclose(scores(files["one"][0], files["other"][1]), expected)
    np.testing.assert_allclose(scores(files["one"][1], files["other"][0]), expected)
    # Between them, the two do not tell how many empty slices the scan has.
    of_both = scores(files["one"][0], files["other"][0])
    columns = expected.columns.difference(["tn", "accuracy", "specificity"])
    np.testing.assert_allclose(of_both[columns], expected[columns])
