"""Users' masks: cropped, layered, named, or in the scheme of a dataset."""

import json
import warnings

import nibabel as nib
import numpy as np
import pytest
from helpers import liftseg, save, save_from_slicer, statuses, table, voxels

import liftseg_med
from liftseg_med.errors import InputError
from liftseg_med.io.images.image import open_image
from liftseg_med.io.patients import Source

AFFINE = np.array([[0, -2, 0, 30], [1, 0, 0, -7], [0, 0, 3, 11], [0, 0, 0, 1.0]])
LABELS = np.zeros((12, 14, 10), np.uint8)
LABELS[3:9, 4:11, 2:8] = 2
LABELS[4:8, 5:9, 3:7] = 3
LABELS[5:7, 6:8, 4:6] = 1
BOX = np.s_[3:9, 4:11, 2:8]
CROPPED = AFFINE @ nib.affines.from_matvec(np.eye(3), [3, 4, 2])
ALL = dict.fromkeys(["necrosis", "edema", "enhancing", "whole_tumor", "tumor_core", "mean"], 1)


def scores(truth, preset="brats", **settings):
    """The Dice of perfect labels in each region that is scored, and the warnings."""
    labels = nib.Nifti1Image(LABELS if preset == "brats" else np.uint8(LABELS > 0), AFFINE)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rows = liftseg_med.score(labels, truth, preset, settings=settings)
    told = " ".join(str(one.message) for one in caught if one.category is UserWarning)
    return rows.set_index("region").dice.dropna().to_dict(), told


def numbered(necrosis, edema, enhancing):
    return np.uint8([0, necrosis, edema, enhancing])[LABELS]


def test_a_cropped_mask_is_padded_in_any_order_of_axes(tmp_path):
    crop = nib.Nifti1Image(numbered(1, 2, 4)[BOX], CROPPED)
    assert scores(crop) == (ALL, "")
    assert scores(crop.as_reoriented([[2, -1], [0, 1], [1, -1]])) == (ALL, "")


def test_a_misplaced_mask_is_not_taken_for_a_crop():
    truth = numbered(1, 2, 4)
    for data, shift in ((truth, [1, 0, 0]), (truth[BOX], [3.5, 4, 2]), (truth[BOX], [9, 4, 2])):
        affine = AFFINE @ nib.affines.from_matvec(np.eye(3), shift)
        with pytest.raises(InputError, match="matches no channel's grid"):
            scores(nib.Nifti1Image(data, affine))
    assert "without moving its origin" in scores(nib.Nifti1Image(truth[BOX], AFFINE))[1]


@pytest.mark.parametrize(
    ("layers", "segments"),
    [
        (numbered(3, 1, 2), [("Oedema", 1, 0), ("Enhancing tumour", 2, 0), ("NCR", 3, 0)]),
        (
            np.stack([LABELS > 0, LABELS % 2, LABELS == 3]),
            [("Whole tumor", 1, 0), ("TC", 1, 1), ("enhancing", 1, 2)],
        ),
        (
            np.stack([numbered(7, 0, 2), LABELS > 0]),
            [("tumor", 1, 1), ("enhancing_1", 2, 0), ("necrosis", 7, 0)],
        ),
        (
            np.stack([LABELS == 3, LABELS == 2, LABELS == 1]),  # as Slicer 4.10 saved it
            [("enhancing", None, None), ("edema", None, None), ("necrosis", None, None)],
        ),
    ],
)
def test_slicers_segments_are_read_by_name(tmp_path, layers, segments):
    path = save_from_slicer(tmp_path / "a.seg.nrrd", layers[..., *BOX], CROPPED, segments)
    assert scores(path) == (ALL, "")
    assert scores(path, truth_labels="brats2023")[0] == ALL


def test_a_class_that_was_not_drawn_is_not_scored_and_an_unknown_name_is_asked_for(tmp_path):
    path = tmp_path / "a.seg.nrrd"
    save_from_slicer(path, numbered(0, 0, 1), AFFINE, [("enhancing", 1, 0)])
    dice, told = scores(path)
    assert (dice, "no segment for necrosis or edema" in told) == ({"enhancing": 1}, True)
    save_from_slicer(path, LABELS, AFFINE, [("Höhle", 1, 0), ("edema", 2, 0), ("ET", 3, 0)])
    with pytest.raises(InputError, match=r"'Höhle'.*segment_names"):
        scores(path)
    assert scores(path, segment_names={"Höhle": "necrosis"}) == (ALL, "")


def test_slicers_own_names_and_its_empty_file(tmp_path):
    path = tmp_path / "a.seg.nrrd"
    save_from_slicer(path, 5 * (LABELS > 0), AFFINE, [("Segment_1", 5, 0)])
    assert scores(path, "stroke") == ({"infarct": 1}, "")
    save_from_slicer(path, np.zeros((1, 1, 1)), np.eye(4), [("Segment_1", 1, 0)])
    assert scores(path, "stroke") == ({"infarct": 0}, "")


@pytest.mark.parametrize("value", [1, 255])
def test_a_binary_mask_is_the_whole_lesion_and_no_class(value):
    truth = nib.Nifti1Image(np.uint8(value * (LABELS > 0)), AFFINE)
    dice, told = scores(truth)
    assert (dice, "whole lesion" in told) == ({"whole_tumor": 1}, True)
    assert scores(truth, "stroke") == ({"infarct": 1}, "")
    assert scores(truth, truth_labels={value: "edema"})[0]["enhancing"] == 0


@pytest.mark.parametrize(
    ("labels", "values"),
    [
        ({"background": 0, "necrosis": 1, "edema": 2, "enhancing": 3}, (1, 2, 3)),
        ({"0": "background", "1": "edema", "2": "non-enhancing tumor", "3": "ET"}, (2, 1, 3)),
        ({"whole_tumor": [1, 2, 4], "tumor core": [1, 4], "enhancing_tumor": [4]}, (1, 2, 4)),
    ],
)
def test_nnunets_labels_are_those_of_its_description(tmp_path, labels, values):
    description = {"channel_names": {"0": "T2"}, "labels": labels}
    (tmp_path / "dataset.json").write_text(json.dumps(description))
    truth = save(tmp_path / "labelsTr/a.nii.gz", numbered(*values), AFFINE)
    assert scores(truth) == (ALL, "")
    assert "contradicts" in scores(truth, truth_labels=dict.fromkeys(values, "edema"))[1]


def test_the_pediatric_releases_are_never_mixed_up(tmp_path):
    truth = save(tmp_path / "BraTS-PED-00001-000-seg.nii.gz", numbered(2, 4, 1), AFFINE)
    dice, told = scores(truth)
    assert (dice, "brats_pediatric2024" in told) == ({"whole_tumor": 1}, True)
    assert scores(truth, truth_labels="brats_pediatric2024") == (ALL, "")
    assert "labels otherwise" in scores(truth, truth_labels="brats2024")[1]
    with pytest.raises(InputError, match="brats_pediatric2024") as refusal:
        scores(truth, truth_labels="brats2023")
    assert "brats2024" not in str(refusal.value)


@pytest.mark.slow
def test_other_tools_are_scored_and_a_bad_truth_costs_no_labels(out, sheet):
    """Patient 1 has a truth and three tools' labels. The truth of patient 2 is damaged."""
    first, second = sheet.parent / "glioma-1", sheet.parent / "glioma-2"
    affine, truth = nib.load(first / "truth.nii.gz").affine, voxels(first / "truth.nii.gz")
    save(first / "ours.nii", voxels(out / "patients/glioma-1/labels.nii.gz"), affine)
    save(first / "same.nii", truth, affine)
    save(first / "whole.nii", np.uint8(truth > 0), affine)
    (second / "truth.nii.gz").write_bytes(b"nothing")
    header, one, two = sheet.read_text().splitlines()
    tools = "\tlabels_copy\tlabels_nnU-Net\tlabels_whole\tlabels_gone\tlabels_corrected"
    files = "".join(f"\tglioma-1/{name}.nii" for name in ("ours", "same", "whole", "x", "same"))
    sheet.write_text(f"{header}{tools}\n{one}{files}\n{two}\n")
    before = table(out / "lesions.tsv")

    said = liftseg("run", sheet, "-o", out, status=1).stdout
    assert all(word in said for word in ("labels_gone", "labels_corrected", "without scores"))
    rows = {(r["patient"][-1], r["method"], r["region"]): r for r in table(out / "metrics.tsv")}
    assert {method for _, method, _ in rows} == {"liftseg", "copy", "nnU-Net", "whole"}
    assert rows["1", "copy", "edema"] == rows["1", "liftseg", "edema"] | {"method": "copy"}
    assert rows["1", "nnU-Net", "mean"]["dice"] == rows["1", "whole", "whole_tumor"]["dice"] == "1"
    assert rows["1", "whole", "necrosis"]["dice"] == rows["2", "liftseg", "edema"]["dice"] == ""

    assert statuses(out) == {"glioma-1": "ok", "glioma-2": "failed"}
    assert table(out / "lesions.tsv") == before
    ml = sum(float(row["volume_ml"]) for row in before if row["patient"] == "glioma-2")
    assert ml == pytest.approx(float(rows["2", "liftseg", "whole_tumor"]["volume_ml"]))
    assert "Not scored." in (out / "patients/glioma-2/report.html").read_text()
    assert "<option>nnU-Net</option>" in (out / "patients/glioma-1/report.html").read_text()


def test_a_truth_can_mark_what_nobody_has_outlined():
    truth = numbered(1, 2, 3)
    truth[::2] = 9
    meanings = {1: "necrosis", 2: "edema", 3: "enhancing"}
    image = nib.Nifti1Image(truth, AFFINE)
    assert scores(image, truth_labels=meanings | {9: "ignore"}) == (ALL, "")
    assert scores(image, truth_labels=meanings | {9: "background"})[0]["whole_tumor"] < 0.7

    dabs = nib.Nifti1Image(np.uint8([5, 1, 2, 3, 0, 0, 0, 0, 0, 0])[truth], AFFINE)
    assert scores(dabs, truth_labels=meanings | {0: "ignore", 5: "background"}) == (ALL, "")
    with pytest.raises(InputError, match="0 can only be background or ignore"):
        scores(image, truth_labels={0: "edema"})


def scores_of_labels(labels, truth, **settings):
    images = [nib.Nifti1Image(values, AFFINE) for values in (labels, truth)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rows = liftseg_med.score(*images, "brats", settings=settings)
    return rows.set_index("region").dice.dropna().to_dict(), " ".join(map(str, caught))


@pytest.mark.parametrize(
    ("scheme", "values", "is_ambiguous"),
    [
        ("brats2021", (1, 2, 4), False),
        ("brats2015", (3, 2, 4), False),
        ("brats_pediatric2024", (2, 4, 1), False),
        ("decathlon", (2, 1, 3), True),
    ],
)
def test_labels_are_scored_as_ours_or_in_the_truths_scheme(scheme, values, is_ambiguous):
    truth = numbered(*values)
    assert scores_of_labels(LABELS, truth, truth_labels=scheme) == (ALL, "")
    dice, told = scores_of_labels(truth, truth, truth_labels=scheme)
    assert (dice, f"is read as {scheme}" in told) == (ALL, is_ambiguous)
    stated = {"truth_labels": "brats2023", "method_labels": {"labels": scheme}}
    assert scores_of_labels(truth, LABELS, **stated) == (ALL, "")


def test_labels_that_fit_no_scheme_or_two_equally_are_asked_about():
    with pytest.raises(InputError, match=r"holds the label 7.*--scheme"):
        scores_of_labels(numbered(1, 2, 7), numbered(1, 2, 4))
    elsewhere = np.roll(LABELS, 6, axis=0)
    _, told = scores_of_labels(elsewhere, numbered(2, 1, 3), truth_labels="decathlon")
    assert "more than one way, and is read as the preset's classes" in told


@pytest.mark.parametrize(("kind", "layers"), [("list", 3), ("vector", 4), ("RGB-color", 3)])
def test_only_an_nrrd_that_says_so_holds_colors(tmp_path, kind, layers):
    path = tmp_path / "layers.nrrd"
    path.write_bytes(
        f"NRRD0004\ntype: uint8\ndimension: 4\nsizes: {layers} 2 2 2\nencoding: raw\n"
        f"kinds: {kind} domain domain domain\nspace: left-posterior-superior\n"
        "space directions: none (1,0,0) (0,1,0) (0,0,1)\n\n".encode()
        + bytes(range(layers)) * 8
    )
    if "color" in kind:
        with pytest.raises(InputError, match="holds RGB"):
            open_image(Source(path, 2))
    else:
        assert (open_image(Source(path, 2)).read_labels().data == 2).all()
