"""Correcting labels by scribbles, from arrays up to an output folder."""

from itertools import product

import nibabel as nib
import numpy as np
import pytest
from helpers import dice, files_in, liftseg, save, save_from_slicer, table, voxels
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage
from skimage.graph import MCP_Geometric

import liftseg_med
from liftseg_med.errors import InputError
from liftseg_med.review.spreading.correction import correct
from liftseg_med.review.spreading.evidence import Evidence
from liftseg_med.review.spreading.geodesic import geodesic_distance

SPACING = (3.0, 1.5, 1.5)
Z, Y, X = np.indices((30, 100, 110)) * np.reshape(SPACING, (3, 1, 1, 1))


def ball(z, y, x, radius):
    return (Z - z) ** 2 + (Y - y) ** 2 + (X - x) ** 2 <= radius**2


LEFT, RIGHT = ball(45, 75, 40, 18), ball(45, 75, 125, 14)


def head(labels, contrast=5):
    """Two bright balls in noise, and maps that show these labels."""
    noise = np.random.default_rng(0).normal(size=(2, *LEFT.shape))
    maps = np.float32([labels == 1, labels == 2])
    return Evidence.of(noise + contrast * (LEFT | RIGHT), maps, np.ones_like(LEFT), SPACING)


def line(value, x, length=10):
    return np.uint8(value * ((Z == 45) & (Y == 75) & (abs(X - x) <= length / 2)))


@pytest.mark.parametrize("contrast", [3, 10, -4])
def test_one_scribble_adds_a_missed_lesion_and_leaves_the_other(contrast):
    labels = np.uint8(LEFT)
    corrected = correct(labels, line(2, 125), head(labels, contrast))
    assert dice(corrected == 2, RIGHT) > 0.85
    assert np.array_equal(corrected == 1, LEFT)


@pytest.mark.parametrize(("false", "x"), [(LEFT, 40), (RIGHT, 125)])
def test_one_scribble_removes_a_false_lesion_whole(false, x):
    labels = np.uint8(LEFT | RIGHT) + ndimage.binary_erosion(false, iterations=2)
    assert np.array_equal(correct(labels, line(255, x), head(labels)), labels * ~false)


def test_a_lesion_that_is_struck_through_off_its_middle_goes_too():
    labels = np.uint8(LEFT | RIGHT)
    across = np.uint8(255 * ((Z == 54) & (Y == 75) & (abs(X - 40) < 25)))
    assert np.array_equal(correct(labels, across, head(labels)), RIGHT)


@pytest.mark.parametrize(("height", "goes"), [(54, True), (57, False)])
def test_the_middle_of_any_main_slice_will_do_for_a_lesser_lesion(height, goes):
    labels = np.uint8(LEFT | RIGHT)
    stroke = np.uint8(255 * ((height == Z) & (Y == 75) & (abs(X - 125) < 4)))
    assert np.array_equal(correct(labels, stroke, head(labels)), LEFT) == goes


def test_a_scribble_on_a_leak_takes_the_leak_and_not_the_lesion():
    leak = ball(45, 75, 64, 11) & ~LEFT
    labels = np.uint8(LEFT | leak)
    corrected = correct(labels, line(255, 66, 8), head(labels)) > 0
    assert (corrected[LEFT].mean() > 0.97, corrected[leak].mean() < 0.2) == (True, True)


def test_a_scribble_gives_its_class_to_the_tissue_that_is_like_it():
    labels = np.uint8(ball(45, 75, 125, 26))
    corrected = correct(labels, line(2, 125), head(labels))
    assert dice(corrected == 2, RIGHT) > 0.8
    assert np.array_equal(corrected > 0, labels > 0)


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_scribbled_voxels_are_fixed_whatever_was_drawn_before(seed):
    rng, labels = np.random.default_rng(seed), np.uint8(LEFT)
    evidence, scribbles, memo = head(labels), np.zeros_like(labels), {}
    for _ in range(3):
        z, y, x = rng.integers([8, 35, 10], [22, 65, 45])
        scribbles[z, y : y + rng.integers(1, 9), x : x + 3] = rng.choice([1, 2, 255])
        corrected = correct(labels, scribbles, evidence, memo=memo)
    assert np.array_equal(corrected[scribbles > 0], scribbles[scribbles > 0] % 255)
    assert np.array_equal(corrected, correct(labels, scribbles, evidence))
    far = ndimage.distance_transform_edt(scribbles == 0, SPACING) > 62
    assert np.array_equal(corrected[far], labels[far])


def test_geodesic_distances_are_within_a_percent_above_dijkstras():
    cost = 1 + ndimage.gaussian_filter(np.random.default_rng(0).random((9, 12, 14)), 1) * 4
    start = np.full(cost.shape, np.inf)
    start[2, 7, 4] = 0
    expected, _ = MCP_Geometric(cost, sampling=SPACING).find_costs([(2, 7, 4)])
    found = geodesic_distance(start, cost, SPACING)
    assert (found >= expected - 1e-3).all()
    assert found == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("algorithm", "mode"), [*product(["alternating", "algorithm1"], ["slices", "volume"])]
)
def test_the_solver_keeps_fixed_voxels_and_joins_them_where_that_is_shorter(algorithm, mode):
    """A gap of one row, where the map is undecided, between a square and a fixed strip."""
    features = np.zeros((1, 2, 20, 20))
    features[..., 2:10, 4:16], features[..., 10, 4:16] = 1, 0.45
    fixed = np.full((2, 20, 20), -1)
    fixed[:, 11:13, 4:16], fixed[:, 5, 9] = 1, 0
    options = {"lam": 0.1, "mode": mode, "algorithm": algorithm, "max_iter": 5000}
    free, pinned = (liftseg_med.solve(features, fixed=one, **options) for one in (None, fixed))
    expected = np.zeros_like(fixed)
    expected[:, 2:13, 4:16], expected[:, 5, 9] = 1, 0
    assert not free.labels[:, 10:].any()
    assert (pinned.converged, pinned.labels.tolist()) == (True, expected.tolist())


def test_scribbles_on_a_picture(tmp_path):
    picture = np.zeros((60, 90, 3), np.uint8)
    picture[10:30, 10:30], picture[20:50, 50:80] = (200, 0, 0), (200, 200, 0)
    scribbles = np.zeros((60, 90), np.uint8)
    scribbles[35, 58:72] = 2
    for name, pixels in (("image", picture), ("strokes", scribbles)):
        Image.fromarray(pixels).save(tmp_path / f"{name}.png")
    files = {name: tmp_path / f"{name}.png" for name in ("image", "strokes")}
    labels = liftseg_med.segment(files, "colors").labels.get_fdata()
    assert dice(labels == 2, picture[..., 1] > 0) > 0.9
    assert np.count_nonzero(labels == 1) == pytest.approx(400, abs=8)


def test_a_sheets_scribbles_give_the_method_corrected_as_segment_does(stroke):
    out, scans = stroke / "out", files_in(stroke / "stroke-1")
    folder, affine = out / "patients/stroke-1", nib.load(scans.pop("truth")).affine
    automatic = voxels(folder / "labels.nii.gz")
    drawn = np.zeros_like(automatic)
    drawn[*np.argwhere(automatic)[0]] = 255
    drawn[30:33, 30, 18] = 1
    save(stroke / "itk.nii", drawn, affine)
    segments = [("Background", 1, 0), ("infarct", 2, 0)]
    slicer = save_from_slicer(
        stroke / "s.seg.nrrd", (drawn > 0) * 1 + (drawn == 1), affine, segments
    )
    save(stroke / "bad.nii", 7 * np.uint8(drawn > 0), affine)
    header, one, two = (stroke / "stroke.tsv").read_text().splitlines()
    (stroke / "stroke.tsv").write_text(f"{header}\tstrokes\n{one}\titk.nii\n{two}\tbad.nii\n")

    said = liftseg("run", stroke / "stroke.tsv", "-o", out).stdout
    assert "bad.nii holds the value 7" in said
    corrected = voxels(folder / "labels_corrected.nii.gz")
    assert np.array_equal(voxels(folder / "labels.nii.gz"), automatic)
    assert np.array_equal(corrected[drawn > 0], drawn[drawn > 0] % 255)
    in_memory = liftseg_med.segment(scans | {"strokes": slicer}, "stroke").labels
    assert np.array_equal(in_memory.dataobj, corrected)
    with pytest.raises(InputError, match="1 infarct, and 255"):
        liftseg_med.segment(scans | {"strokes": stroke / "bad.nii"}, "stroke")

    rows = {(row["patient"], row["method"]): row for row in table(out / "metrics.tsv")}
    assert [*rows] == [("stroke-1", "liftseg"), ("stroke-1", "corrected"), ("stroke-2", "liftseg")]
    expected = dice(corrected > 0, voxels(stroke / "stroke-1/truth.nii.gz") > 0)
    assert float(rows["stroke-1", "corrected"]["dice"]) == pytest.approx(expected)
    methods = {row["patient"]: row["method"] for row in table(out / "lesions.tsv")}
    assert methods == {"stroke-1": "corrected", "stroke-2": "liftseg"}
    said = liftseg("export", out, "-o", stroke / "e", "--format", "nnunet").stdout
    assert "Corrected: stroke-1\n" in said
    assert np.array_equal(voxels(stroke / "e/labelsTr/stroke-1.nii.gz"), corrected)
