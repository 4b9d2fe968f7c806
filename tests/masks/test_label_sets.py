"""Labels that do not tell all classes: their values, their files, and users' work on them."""

import shutil
from itertools import combinations, product

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from helpers import save

import liftseg_med
from liftseg_med.errors import ScanError
from liftseg_med.io.images.image import open_image
from liftseg_med.io.patients import Source
from liftseg_med.masks.finished import read_finished_mask
from liftseg_med.masks.label_files import write_labels
from liftseg_med.masks.label_sets import LabelSet
from liftseg_med.masks.placement import Placement
from liftseg_med.review.relabelling import relabelled_layer
from liftseg_med.review.scribbles import in_labels_of
from liftseg_med.settings.layers import resolve
from liftseg_med.settings.model_description import tells

BRATS = resolve("brats", [])
ALL = LabelSet.of(BRATS)
NO_T1C = LabelSet.of(BRATS, {"necrosis": "edema", "enhancing": "edema"})
ONLY_T1C = LabelSet.of(BRATS, {"edema": "background"})


def row_of(*values):
    """A volume whose voxels are these, with room around them."""
    return np.pad(np.uint8(values)[None, None], 1)


def test_a_value_means_the_same_for_every_patient():
    assert NO_T1C.names == {100: "whole_tumor"}
    assert ONLY_T1C.names == {1: "necrosis", 3: "enhancing"}
    meanings = {}
    for targets in product(["background", *BRATS.classes], repeat=3):
        merged = {old: new for old, new in zip(BRATS.classes, targets, strict=True) if old != new}
        if {*merged} & {*merged.values()}:
            continue
        label_set = LabelSet.of(BRATS, merged)
        for label in label_set.labels:
            assert meanings.setdefault(label.value, label.classes) == label.classes
        for union in (one for size in (1, 2, 3) for one in combinations(BRATS.classes, size)):
            assert label_set.tells(union) == tells(merged, union)
    assert meanings[105] == ["necrosis", "enhancing"]
    assert len(meanings) == 7


@pytest.mark.parametrize("ending", [".nii", ".nii.gz"])
@pytest.mark.parametrize(
    ("label_set", "values", "dice"),
    [
        (NO_T1C, [100, 100, 100, 0], {"whole_tumor": 6 / 7}),
        (NO_T1C, [0, 0, 0, 0], {"whole_tumor": 0}),
        (ONLY_T1C, [1, 3, 0, 0], {"necrosis": 1, "enhancing": 1, "tumor_core": 1}),
        (ONLY_T1C, [1, 1, 0, 0], {"necrosis": 2 / 3, "enhancing": 0, "tumor_core": 1}),
    ],
)
def test_a_copied_file_is_scored_only_for_what_it_tells(tmp_path, ending, label_set, values, dice):
    truth = save(tmp_path / "truth.nii", row_of(1, 4, 2, 2).T)
    path = tmp_path / f"ours{ending}"
    write_labels(path, row_of(*values), open_image(truth).grid, label_set)
    assert np.array_equal(sitk.GetArrayFromImage(sitk.ReadImage(path)), row_of(*values))
    for labels in (shutil.copy(path, tmp_path / f"any{ending}"), nib.load(path)):
        table = liftseg_med.score(labels, truth, "brats").set_index("region")
        assert table.dice.dropna().to_dict() == pytest.approx(dice)
        assert [*table.volume_ml.dropna().index] == [*dice]


def test_a_header_does_not_hide_classes_that_were_drawn_later(tmp_path):
    truth = save(tmp_path / "truth.nii", row_of(1, 4, 2, 2).T)
    write_labels(tmp_path / "ours.nii", row_of(1, 3, 0, 0), open_image(truth).grid, ONLY_T1C)
    ours = nib.load(tmp_path / "ours.nii")
    drawn = nib.Nifti1Image(row_of(1, 3, 2, 2).T, ours.affine, ours.header)
    assert liftseg_med.score(drawn, truth, "brats").dice.tolist() == [1] * 6


def test_the_whole_tumor_is_known_by_its_value_without_the_header(tmp_path):
    truth = save(tmp_path / "truth.nii", row_of(1, 4, 2, 2))
    table = liftseg_med.score(save(tmp_path / "a.nii", row_of(100, 100, 100, 100)), truth, "brats")
    assert table.set_index("region").dice.dropna().to_dict() == {"whole_tumor": 1}


@pytest.mark.parametrize(
    ("told", "drawn", "taken", "as_set", "warnings"),
    [
        (NO_T1C, [1, 1, 0], [100, 100, 0], NO_T1C, 0),
        (NO_T1C, [2, 2, 0], [100, 100, 0], NO_T1C, 0),
        (NO_T1C, [0, 0, 0], [0, 0, 0], NO_T1C, 0),
        (NO_T1C, [1, 2, 3], [1, 2, 3], ALL, 0),
        (NO_T1C, [1, 2, 4], [1, 2, 3], ALL, 1),
        (NO_T1C, [1, 2, 2], [100, 100, 100], NO_T1C, 2),
        (NO_T1C, [100, 1, 3], [100, 100, 100], NO_T1C, 2),
        (ONLY_T1C, [1, 3, 0], [1, 3, 0], ONLY_T1C, 0),
        (ONLY_T1C, [2, 3, 0], [2, 3, 0], ALL, 0),
        (ALL, [1, 3, 0], [1, 3, 0], ALL, 0),
    ],
)
def test_a_finished_mask_tells_a_class_only_by_showing_it(
    tmp_path, told, drawn, taken, as_set, warnings
):
    path, warned = save(tmp_path / "mine.nii", row_of(*drawn).T), []
    placements = {"scan": Placement(open_image(path).grid, np.eye(4))}
    labels, label_set = read_finished_mask(Source(path), placements, BRATS, told, warned.append)
    assert (labels[1, 1, 1:-1].tolist(), label_set, len(warned)) == (taken, as_set, warnings)


def test_our_own_incomplete_file_is_not_accepted_as_complete(tmp_path):
    path = save(tmp_path / "mine.nii", row_of(0, 0).T)
    grid = open_image(path).grid
    placements = {"scan": Placement(grid, np.eye(4))}
    write_labels(path, row_of(1, 3), grid, ONLY_T1C)
    assert read_finished_mask(Source(path), placements, BRATS, ALL, print).label_set == ONLY_T1C
    write_labels(path, row_of(100, 100), grid, NO_T1C)
    with pytest.raises(ScanError, match="no single class"):
        read_finished_mask(Source(path), placements, BRATS, ALL, print)


@pytest.mark.parametrize(
    ("then", "layer", "today", "automatic", "expected"),
    [
        (NO_T1C, [100, 100, 100, 255, 0], ALL, [3, 2, 0, 1, 1], [3, 2, 2, 255, 0]),
        (NO_T1C, [100, 0], ALL, [0, 0], [2, 0]),
        (ONLY_T1C, [255, 255, 255, 1], ALL, [0, 2, 3, 3], [255, 2, 2, 1]),
        (ALL, [1, 2, 3, 255, 0], NO_T1C, [0] * 5, [100, 100, 100, 255, 0]),
        (ALL, [1, 2, 3, 255, 0], ONLY_T1C, [3] * 5, [1, 255, 3, 255, 0]),
    ],
)
def test_a_drawing_says_no_more_and_no_less_with_other_sequences(
    then, layer, today, automatic, expected
):
    layer, automatic = np.uint8([[layer]]), np.uint8([[automatic]])
    assert relabelled_layer(layer, then.legend.classes, today, automatic).tolist() == [[expected]]


def test_scribbles_of_any_class_are_the_whole_tumor_without_a_t1c():
    scribbles = np.uint8([[[1, 2, 3, 100, 255, 0]]])
    assert in_labels_of(NO_T1C, scribbles, 0 * scribbles).tolist() == [[[100] * 4 + [255, 0]]]
