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
from liftseg_med.review.spreading.limits import number_within_risk

SPACING = (3.0, 1.5, 1.5)
Z, Y, X = np.indices((30, 100, 110)) * np.reshape(SPACING, (3, 1, 1, 1))


def ball(z, y, x, radius):
    return (Z - z) ** 2 + (Y - y) ** 2 + (X - x) ** 2 <= radius**2


LEFT, RIGHT = ball(45, 75, 40, 18), ball(45, 75, 125, 14)


def head(labels, contrast=5, bright=LEFT | RIGHT):
    """Two bright balls in noise, and maps that show these labels."""
    noise = np.random.default_rng(0).normal(size=(2, *LEFT.shape))
    maps = np.float32([labels == 1, labels == 2])
    return Evidence.of(noise + contrast * bright, maps, np.ones_like(LEFT), SPACING)


def line(value, x, length=10):
    return np.uint8(value * ((Z == 45) & (Y == 75) & (abs(X - x) <= length / 2)))


@pytest.mark.parametrize("contrast", [3, 10, -4])
def test_one_scribble_adds_a_missed_lesion_and_leaves_the_other(contrast):
    labels = np.uint8(LEFT)
    corrected = correct(labels, line(2, 125), head(labels, contrast))
    assert dice(corrected == 2, RIGHT) > 0.85
    assert np.array_equal(corrected == 1, LEFT)


def test_one_scribble_removes_a_separate_false_lesion_whole():
    labels = np.uint8(LEFT | RIGHT) + ndimage.binary_erosion(RIGHT, iterations=2)
    assert np.array_equal(correct(labels, line(255, 125), head(labels)), LEFT)


@pytest.mark.parametrize(
    ("radius", "offset", "goes"), [(9, 0, True), (9, 1.5, True), (9, 6, False), (14, 3, False)]
)
def test_the_larger_a_lesion_the_nearer_its_middle_a_scribble_must_come(radius, offset, goes):
    labels = np.uint8(LEFT | ball(45, 75 + offset, 125, radius))
    assert np.array_equal(correct(labels, line(255, 125), head(labels)), LEFT) == goes


def test_a_lesion_with_a_scribble_of_a_class_does_not_go_whole():
    labels = np.uint8(LEFT | RIGHT)
    scribbles = line(255, 125) + np.roll(line(1, 125), 3, axis=0)
    assert correct(labels, scribbles, head(labels))[RIGHT].mean() > 0.6


@pytest.mark.parametrize("length", [10, 50])
def test_no_scribble_removes_more_than_a_third_of_the_largest_lesion(length):
    labels = np.uint8(LEFT | RIGHT)
    corrected = correct(labels, line(255, 40, length), head(labels))
    assert (corrected[LEFT].mean() > 0.66, corrected[RIGHT].all()) == (True, True)


def test_a_scribble_through_a_false_middle_leaves_the_tumor_around_it():
    truth = LEFT & ~ball(45, 75, 40, 8)
    labels = np.uint8(LEFT)
    corrected = correct(labels, line(255, 40, 14), head(labels, bright=truth))
    assert dice(corrected > 0, truth) > dice(LEFT, truth)


@pytest.mark.parametrize(("value", "x"), [(1, 125), (2, 40), (255, 40), (1, 60)])
@pytest.mark.parametrize(("radius", "most_ml"), [(0, 0.15), (3, 0.7)])
def test_a_dot_changes_little(value, x, radius, most_ml):
    labels = np.uint8(LEFT)
    dot = ball(45, 75, 1.5 * round(x / 1.5), radius) & (Z == 45)
    changed = correct(labels, np.uint8(value * dot), head(labels)) != labels
    assert 0 < changed.sum() * np.prod(SPACING) / 1000 < most_ml


@pytest.mark.parametrize(
    "region",
    [ball(45, 75, 125, 11), ball(45, 75, 125, 4), ball(45, 75, 125, 11) & (Z == 45)],
    ids=["large", "small", "one slice"],
)
def test_a_finished_mask_does_not_grow(region):
    labels = np.uint8(LEFT)
    finished = np.uint8(region) + ndimage.binary_erosion(region)
    assert np.array_equal(correct(labels, finished, head(labels)), labels + finished)


def test_a_thin_lesion_of_a_finished_mask_is_not_taken_for_a_line():
    labels = np.uint8(LEFT)
    finished = labels + line(1, 125)
    assert np.array_equal(correct(labels, finished, head(labels)), finished)


def test_a_flood_adds_at_most_a_tenth_to_a_large_mask():
    labels = np.uint8(ball(45, 75, 40, 36))
    evidence = head(labels, bright=ball(45, 75, 125, 28))
    added = correct(labels, line(1, 125, 30), evidence) > labels
    assert 0.05 < added.sum() / labels.sum() < 0.11


def test_a_line_of_a_spherical_brush_spreads():
    labels = np.uint8(LEFT)
    tube = ndimage.binary_dilation(line(1, 125, 20))
    assert dice(correct(labels, np.uint8(tube), head(labels)) > labels, RIGHT) > 0.85


def test_doubtful_voxels_change_only_in_proportion_to_the_mask():
    doubtful, certain = np.full(5000, 0.6), np.full(5000, 0.99)
    assert 300 < number_within_risk(doubtful, mask_size=10_000) < 500
    assert number_within_risk(certain, mask_size=0) == 5000


def test_a_scribble_on_a_leak_takes_the_leak_and_not_the_lesion():
    leak = ball(45, 75, 64, 11) & ~LEFT
    labels = np.uint8(LEFT | leak)
    corrected = correct(labels, line(255, 66, 8), head(labels)) > 0
    assert (corrected[LEFT].mean() > 0.97, corrected[leak].mean() < 0.2) == (True, True)


def test_a_scribble_gives_its_class_to_similar_voxels():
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
    assert "finished mask" not in said
    half = save(
        stroke / "half.nii",
        automatic * (np.cumsum(automatic).reshape(automatic.shape) % 2 > 0),
        affine,
    )
    (warning,) = liftseg_med.segment(scans | {"scribbles": half}, "stroke").warnings
    assert "look like a finished mask" in warning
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
