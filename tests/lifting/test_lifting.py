from dataclasses import replace

import numpy as np
import pytest
from helpers import COARSE_MM, dice, files_in, labels_of, prepared
from scipy.spatial.transform import Rotation
from skimage.filters import threshold_otsu

from benchmarks import common
from benchmarks.accuracy import robustness
from liftseg_med import Scan, phantom
from liftseg_med.errors import ScanError
from liftseg_med.io.images.image import open_image, write_image
from liftseg_med.lifting.intensity import fit_baseline
from liftseg_med.lifting.recipes.outlines import enclosure, otsu_threshold
from liftseg_med.lifting.symmetry import find_midline
from liftseg_med.settings.layers import load_settings
from liftseg_med.stages.patient.lift import lift


def phantom_patient(folder, kind, seed, pixel_mm=COARSE_MM, lesion=True):
    for role, volume in phantom.make(kind, seed, pixel_mm, lesion).items():
        write_image(folder / f"{role}.nii.gz", volume.data, volume.grid)
    return loaded(folder, "brats" if kind == "glioma" else kind)


def loaded(folder, preset):
    files = files_in(folder)
    return prepared(files, preset), open_image(files["truth"]).read_labels().data


@pytest.fixture(scope="module")
def glioma(gliomas):
    return loaded(gliomas.parent / "glioma-1", "brats")


def test_a_window_is_linear_and_its_percentiles_leave_out_the_air():
    image = np.array([np.nan, 0, 25, 50, 75, 100])
    scan = Scan({}, np.isfinite(image), (1, 1, 1))
    assert scan.window("a", image, 25, 75).tolist() == [0, 0, 0, 0.5, 1, 1]
    assert scan.window("a", image, 50, 100, unit="percentile", invert=True).tolist() == [
        0,
        1,
        1,
        1,
        0.5,
        0,
    ]


def test_the_baseline_removes_a_known_field_despite_a_lesion():
    z, y, x = np.ix_(*[np.linspace(-1, 1, 40)] * 3)
    noise = np.random.default_rng(0).normal(size=(40, 40, 40))
    noise[5:17, 5:17, 5:17] += 6
    image = (np.exp(0.2 * x - 0.1 * y**2 + 0.1 * z * x) * (100 + 8 * noise)).astype(np.float32)
    found = fit_baseline(image, np.ones(image.shape, bool)).z(image)
    assert np.abs(found - noise).mean() < 0.1


def test_the_midline_of_a_turned_head_is_found():
    turn, middle = Rotation.from_euler("xy", [9, -7], degrees=True), np.array([30, 36, 32])
    z, y, x = turn.apply(np.indices((60, 72, 60)).reshape(3, -1).T - middle).T.reshape(
        3, 60, 72, 60
    )
    brain = (z / 24) ** 2 + (y / 31) ** 2 + (x / 22) ** 2 < 1
    reflection = find_midline(np.sin(z / 3 + abs(x) / 2) + np.cos(y / 4), brain, (2, 2, 2))
    point, twin = (turn.inv().apply([8, -12, side * 15]) + middle for side in (1, -1))
    assert np.linalg.norm(reflection @ [*point, 1] - twin) < 0.7


def test_enclosure_is_whole_in_a_shell_with_a_gap_and_about_half_beside_a_sheet():
    radius = np.linalg.norm(np.indices((31, 31, 31)) - 15, axis=0)
    shell, sheet = (radius > 9) & (radius < 12), np.indices(radius.shape)[0] == 12
    shell[24:, 13:18, 13:18] = False
    assert enclosure(shell)[15, 15, 15] == pytest.approx(13 / 14)
    assert enclosure(sheet)[15, 15, 15] == pytest.approx(5 / 14)


def test_otsu_agrees_with_scikit_image():
    values = np.random.default_rng(0).normal(np.repeat([0, 3], [3000, 1500]), 1)
    assert otsu_threshold(values) == pytest.approx(threshold_otsu(values), abs=0.05)


def test_the_glioma_phantoms_classes(glioma):
    ready, truth = glioma
    labels = labels_of(ready, "brats")
    assert (
        min(dice(labels == ours, truth == true) for ours, true in ((1, 1), (2, 2), (3, 4))) > 0.75
    )


def test_neither_the_scale_nor_the_side_matters(glioma):
    ready, _ = glioma
    labels = labels_of(ready, "brats")
    scaled = replace(ready, channels={n: 1e-3 * c for n, c in ready.channels.items()})
    assert dice(labels_of(scaled, "brats") > 0, labels > 0) > 0.999
    mirrored = {name: channel[..., ::-1] for name, channel in ready.channels.items()}
    swapped = replace(ready, channels=mirrored, brain=ready.brain[..., ::-1])
    assert dice(labels_of(swapped, "brats")[..., ::-1] > 0, labels > 0) > 0.95


def test_a_lesion_that_is_its_own_mirror_image_is_found(glioma):
    ready, truth = glioma
    middle = truth.shape[2] // 2
    side = 1 if truth[..., :middle].sum() > truth[..., middle:].sum() else -1

    def doubled(image):
        half = image[..., ::side][..., :middle]
        return np.concatenate([half, half[..., ::-1]], axis=2)

    both = replace(
        ready,
        channels={n: doubled(c) for n, c in ready.channels.items()},
        brain=doubled(ready.brain),
    )
    assert dice(labels_of(both, "brats") > 0, doubled(truth) > 0) > 0.75


@pytest.mark.parametrize(
    ("kind", "preset"), [("glioma", "brats"), ("abscess", "abscess"), ("stroke", "stroke")]
)
def test_a_healthy_phantom_stays_empty(tmp_path, kind, preset):
    ready, _ = phantom_patient(tmp_path, kind, 20, lesion=False)
    assert not labels_of(ready, preset).any()


def test_the_abscess_phantom(tmp_path):
    ready, truth = phantom_patient(tmp_path, "abscess", 21, pixel_mm=1.5)
    labels = labels_of(ready, "abscess")
    assert min(dice(labels == k, truth == k) for k in (1, 2)) > 0.8


def test_a_users_window_is_used_and_recorded(glioma):
    ready, _ = glioma
    settings = load_settings("brats", None, ["windows.lesion={low: 4, high: 6}"])
    lifted = lift(ready.channels, ready.brain, ready.grid.spacing, settings)
    window = lifted.record.windows["lesion"]
    assert (window.low, window.high, window.set_by) == (4, 6, "user")
    assert (lifted.features.maps.sum(axis=0) > 0.5).sum() < 0.9 * np.count_nonzero(
        labels_of(ready, "brats")
    )


def test_plain_windows_give_each_channel_its_class(glioma):
    ready, _ = glioma
    settings = load_settings(
        "brats", None, ["lifting=windows", "windows.t1c={low: 500, high: 900}"]
    )
    features = lift(ready.channels, ready.brain, ready.grid.spacing, settings).features
    expected = np.clip((ready.channels["t1c"] - 500) / 400, 0, 1) * ready.brain
    np.testing.assert_allclose(features.maps[2], np.nan_to_num(expected)[features.box], atol=1e-6)


def unscaled(scan):
    return {"edema": scan.channels["t2"]}


def misnamed(scan):
    return {"oedema": scan.brain}


@pytest.mark.parametrize(("name", "cause"), [("unscaled", "outside"), ("misnamed", "mean 'edema'")])
def test_a_users_faulty_lifting_is_explained(glioma, name, cause):
    with pytest.raises(ScanError, match=cause):
        labels_of(glioma[0], "brats", f"lifting={__name__}:{name}")


@pytest.mark.parametrize(
    ("preset", "least"),
    [pytest.param("brats", [0.865, 0.76, 0.70], marks=pytest.mark.slow), ("stroke", [0.65])],
)
def test_the_development_cohorts_keep_their_accuracy(data, preset, least):
    settings, scores = load_settings(preset), []
    for patient in common.cohort(preset):
        ready, truth = common.load(patient, settings)
        labels = common.segment(ready, settings)
        regions = [([1, 2, 3], [1, 2, 4]), ([1, 3], [1, 4]), ([3], [4])][: len(least)]
        scores.append([dice(np.isin(labels, ours), np.isin(truth, true)) for ours, true in regions])
    assert (np.mean(scores, axis=0) >= least).all()
    assert preset != "brats" or np.min(scores, axis=0)[0] >= 0.65


@pytest.mark.slow
def test_two_patients_hemispheres_joined(data):
    patients = common.cohort("brats")
    sides = [robustness.lesion_by_side(patient) for patient in patients]
    well_left, well_right = (patients[np.argmin(sides, axis=0)[side]] for side in (0, 1))
    presets = {patient.id: "brats" for patient in patients}
    assert robustness.healthy_ml((well_left, well_right), presets) < 2
    assert robustness.recall_by_side((well_right, well_left), presets)[1] > 0.7
