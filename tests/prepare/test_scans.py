"""Scans as people have them: processed, saved another way, misnamed, mixed up or cut short."""

import nibabel as nib
import numpy as np
import pytest
from helpers import dice, files_in, liftseg, save, table, voxels
from scipy import ndimage

import liftseg_med
from liftseg_med import morphology
from liftseg_med.errors import ScanError
from liftseg_med.lifting.coverage import cut_short
from liftseg_med.lifting.scan import Scan
from liftseg_med.prepare import contrast
from liftseg_med.prepare.background import find_signal
from liftseg_med.prepare.brain.lattice import Lattice
from liftseg_med.prepare.same_head import mismatched_channels
from liftseg_med.prepare.tissue import Tissue

ENDINGS = {"t1c": "t1ce", "t2": "t2", "flair": "flair"}


def glioma(data, name="Brats18_CBICA_AQT_1"):
    """At 2 mm."""
    folder = data / "brats" / name
    images = {role: nib.load(next(folder.glob(f"*_{end}.nii.gz"))) for role, end in ENDINGS.items()}
    return {role: with_voxels(image.slicer[::2, ::2, ::2]) for role, image in images.items()}


def with_voxels(image, change=lambda values: values):
    return nib.Nifti1Image(change(image.get_fdata()).astype(np.float32), image.affine)


def labels_and_warnings(scans, preset, **settings):
    result = liftseg_med.segment(scans, preset=preset, settings=settings)
    return np.asarray(result.labels.dataobj), " | ".join(result.warnings)


def z_scored(values):
    signal = values != 0
    return signal * (values - values[signal].mean()) / values[signal].std()


@pytest.fixture(scope="module")
def scans(data):
    return glioma(data)


@pytest.fixture(scope="module")
def clean(scans):
    labels, warnings = labels_and_warnings(scans, "brats")
    assert warnings == ""
    return labels


@pytest.fixture(scope="module")
def infarct(data):
    stem = data / "stroke/sub-strokecase0009/sub-strokecase0009_ses-0001"
    return {name: nib.load(f"{stem}_{name}.nii.gz") for name in ("dwi", "adc")}


@pytest.mark.parametrize(
    ("change", "zero"),
    [
        (lambda values: values, 0),
        (lambda values: values / 200 - 1, -1),
        (lambda values: values + 1024, 1024),
        (lambda values: np.where(values, values, np.nan), 0),
        (lambda values: np.where(values, values, -1000), 0),
        (lambda values: np.where(values, values, 4095), 0),
        (lambda values: np.where(values, values - 250, 0), -250),
        (lambda values: ndimage.shift(values, 0.4, order=3), 0),
        (lambda values: ndimage.shift(values, 0.4, order=5).round(), 0),
    ],
)
def test_a_stripped_ball_is_found_on_any_background(change, zero):
    ball = np.linalg.norm(np.indices((60, 60, 60)) - 30, axis=0) < 24
    values = ball * np.random.default_rng(0).uniform(200, 400, ball.shape)
    values[29:32, 29:32, 29:32] = 0.1
    signal = find_signal(change(values).astype(np.float32), (2.5, 2.5, 2.5))
    assert signal.is_stripped
    assert dice(signal.covered, ball) > 0.93
    assert signal.zero == pytest.approx(zero, rel=1e-3)


def test_an_even_sample_changes_only_where_its_mask_does():
    mask = np.random.default_rng(0).random((20, 30, 40)) < 0.5
    sample = morphology.even_sample(mask, 2000)
    assert mask.flat[sample].all()
    assert np.mean(np.unravel_index(sample, mask.shape), 1) == pytest.approx([9.5, 14.5, 19.5], 0.1)
    mask.flat[sample[5]] = False
    assert np.array_equal(morphology.even_sample(mask, 2000), np.delete(sample, 5))


def test_cells_keep_a_linear_ramp_whatever_the_voxels():
    own = Lattice.of_voxels((8, 50, 40), (7, 0.9, 1.2))
    cells = own.cells(2.5, np.array([20, 21, 22]))
    ramps = [sum(np.ix_(*lattice.axes)) for lattice in (own, cells)]
    inner = (slice(2, -2),) * 3
    np.testing.assert_allclose(own.resample(ramps[0], cells)[inner], ramps[1][inner], atol=0.15)


@pytest.mark.parametrize(
    ("change", "least"),
    [
        (lambda values: np.where(values, values, np.nan), 0.99),
        (lambda values: 2 * values / values.max() - 1, 0.99),
        (lambda values: values + 5000, 0.99),
        (z_scored, 0.98),
        (lambda values: ndimage.shift(values, 0.02, order=3), 0.95),
    ],
)
def test_processed_scans_give_the_clean_labels(scans, clean, change, least):
    labels, _ = labels_and_warnings({k: with_voxels(v, change) for k, v in scans.items()}, "brats")
    assert min(dice(labels == label, clean == label) for label in (1, 2, 3)) > least


@pytest.fixture
def shifted(finished_stroke, tmp_path):
    """A finished patient's scans less 3000, and the lesion that was found before."""
    files, paths = files_in(finished_stroke / "stroke-1"), {}
    for name in ("dwi", "adc"):
        image = nib.load(files[name])
        paths[name] = save(tmp_path / f"{name}.nii", image.get_fdata() - 3000, image.affine)
    return paths, voxels(finished_stroke / "out/patients/stroke-1/labels.nii.gz") > 0


@pytest.mark.slow
def test_a_run_hands_the_zero_to_a_recipe(shifted, tmp_path):
    _, expected = shifted
    (tmp_path / "sheet.csv").write_text("patient,dwi,adc\n1,dwi.nii,adc.nii\n")
    liftseg("run", tmp_path / "sheet.csv", "-o", tmp_path / "out", "--preset", "stroke")
    assert dice(voxels(tmp_path / "out/patients/1/labels.nii.gz") > 0, expected) > 0.97


def test_a_window_keeps_the_users_unit(shifted):
    paths, expected = shifted
    window = {"dwi": {"low": 400 - 3000, "high": 600 - 3000, "unit": "absolute"}}
    settings = {"lifting": "windows", "channel_classes": {"dwi": "infarct"}, "windows": window}
    assert dice(labels_and_warnings(paths, "stroke", **settings)[0] > 0, expected) > 0.7


def test_rounded_headers_give_the_same_labels(infarct):
    rng = np.random.default_rng(0)
    rounded = {}
    for name, image in infarct.items():
        error = np.vstack([rng.uniform(-1, 1, (3, 4)) * [1e-4, 1e-4, 1e-4, 0.04], np.zeros(4)])
        rounded[name] = nib.Nifti1Image(image.get_fdata(), image.affine + error)
    before, after = (labels_and_warnings(one, "stroke")[0] > 0 for one in (infarct, rounded))
    assert dice(before, after) > 0.99


@pytest.mark.parametrize(
    "order", [("t1c", "flair", "t2"), ("flair", "t2", "t1c"), ("t2", "flair", "t1c")]
)
def test_swapped_channels_are_put_back(scans, clean, order):
    mixed = dict(zip(scans, (scans[name] for name in order), strict=True))
    labels, warnings = labels_and_warnings(mixed, "brats", registration="never")
    assert np.array_equal(labels, clean)
    assert "were swapped" in warnings
    assert "look like" not in warnings


def test_a_swap_that_is_not_to_be_undone_is_still_told(scans):
    mixed = scans | {"t2": scans["flair"], "flair": scans["t2"]}
    _, warnings = labels_and_warnings(mixed, "brats", undo_swaps=False, registration="never")
    assert "does not look like a T2" in warnings
    assert "does not look like a FLAIR" in warnings


def test_diffusion_scans_that_are_not_what_they_are_called(infarct):
    dwi, adc = infarct["dwi"], infarct["adc"]
    decay = np.exp(-(0.8 * adc.get_fdata() / np.median(adc.get_fdata()[adc.get_fdata() > 0])))
    b0 = with_voxels(dwi, lambda values: values / decay.clip(0.02, 1))
    exponential = with_voxels(adc, lambda values: decay * (values > 0))
    clean, warnings = labels_and_warnings(infarct, "stroke")
    assert warnings == ""

    labels, warnings = labels_and_warnings({"dwi": adc, "adc": dwi}, "stroke")
    assert np.array_equal(labels, clean)
    assert "adc and dwi were swapped" in warnings
    for wrong, cause in [
        ({"dwi": b0}, "dwi: the dwi image looks like a b = 0 volume"),
        ({"adc": b0}, "adc: the adc image looks like a T2 or a b = 0 volume"),
        ({"adc": exponential}, "adc: the adc image does not look like an ADC map"),
    ]:
        assert cause in labels_and_warnings(infarct | wrong, "stroke")[1]


def test_a_t1_without_contrast_agent_is_noticed(data):
    files = files_in(data / "ms/106639")
    scans = {"t1c": files["t1"], "t2": files["t2"], "flair": files["flair"]}
    assert "without contrast agent" in labels_and_warnings(scans, "brats")[1]


@pytest.mark.parametrize("other", ["Brats18_CBICA_ARZ_1", "Brats18_CBICA_ASW_1"])
def test_another_patients_channel_is_noticed(data, other):
    mixed = glioma(data, "Brats18_CBICA_ASE_1") | {"t2": glioma(data, other)["t2"]}
    assert "t2: the t2 image may be another patient's" in labels_and_warnings(mixed, "brats")[1]


@pytest.mark.slow
def test_a_reference_that_ends_inside_the_lesion_is_told_with_the_truth_that_is_lost(
    gliomas, tmp_path
):
    files = files_in(gliomas.parent / "glioma-1")
    truth = nib.load(files["truth"])
    first = int(np.nonzero(truth.get_fdata())[2].mean())
    nib.save(nib.load(files["t1c"]).slicer[:, :, first:], tmp_path / "short.nii")
    # On the whole T1c's grid, so that the truth can be drawn on it.
    save(tmp_path / "whole.nii", voxels(files["t1c"]) + 1, truth.affine)
    sheet = tmp_path / "sheet.csv"
    sheet.write_text(f"patient,short,whole,truth\n1,short.nii,whole.nii,{files['truth']}\n")
    settings = ["channels=[short, whole]", "lifting=windows", "channel_classes={short: enhancing}"]
    options = [part for setting in settings for part in ("--set", setting)]
    liftseg("run", sheet, "-o", tmp_path / "out", "--preset", "brats", *options)

    (row,) = table(tmp_path / "out/status.tsv")
    told = " ".join(row.values())
    ml = np.count_nonzero(truth.get_fdata()[..., :first]) * 2.5**3 / 1000
    assert f"truth: {ml:.1f} of its" in told
    metrics = {row["region"]: row for row in table(tmp_path / "out/metrics.tsv")}["whole_tumor"]
    assert int(metrics["tp"]) + int(metrics["fn"]) == np.count_nonzero(truth.get_fdata())
    assert "short ends inside the brain" in told
    assert "the lesion reaches the end of short" in told


@pytest.mark.parametrize(("scale", "skull"), [(0.1, "auto"), (1.5, "auto"), (1, "stripped")])
def test_a_mask_that_cannot_be_a_brain_fails(gliomas, scale, skull):
    t1c = nib.load(files_in(gliomas.parent / "glioma-1")["t1c"])
    scan = nib.Nifti1Image(t1c.get_fdata(), t1c.affine @ np.diag([scale, scale, scale, 1]))
    settings = {"channels": ["t1c"], "lifting": "windows", "channel_classes": {"t1c": "edema"}}
    with pytest.raises(ScanError, match=r"t1c: no brain was found in .* give a `mask` file"):
        labels_and_warnings({"t1c": scan}, "brats", skull=skull, **settings)


@pytest.mark.parametrize(
    ("given", "called", "cause"),
    [
        ("t1c", "t1c", ""),
        ("flair", "flair", ""),
        ("t2", "flair", "does not look like a FLAIR"),
        ("t1c", "flair", "looks like a T1"),
        ("flair", "t2", "does not look like a T2"),
    ],
)
def test_a_lone_scan_is_judged_by_itself(other_scans, given, called, cause):
    told = contrast.warnings(appearance_of({called: other_scans[given]}))
    assert [cause in warning for _, warning in told] == [True] * bool(cause)


@pytest.fixture(scope="module")
def other_scans(data):
    return glioma(data, "Brats18_CBICA_ABM_1")


def appearance_of(scans):
    channels = {name: nib.as_closest_canonical(one).get_fdata().T for name, one in scans.items()}
    brain = next(iter(channels.values())) > 0
    return contrast.Appearance(Tissue.of(channels, brain, (2, 2, 2)))


@pytest.mark.parametrize("pair", [("t2", "t1c"), ("t2", "flair"), ("t1c", "flair")])
def test_two_channels_alone_are_put_back_too(scans, pair):
    one, other = pair
    assert contrast.find_swap(appearance_of({name: scans[name] for name in pair})) is None
    assert contrast.find_swap(appearance_of({one: scans[other], other: scans[one]})) == pair


def test_the_channel_that_is_unlike_the_others_is_named_even_if_it_is_the_reference(
    scans, other_scans
):
    mixed = scans | {"t1c": other_scans["t1c"]}
    ((name, others, _),) = mismatched_channels(appearance_of(mixed).tissue, {})
    assert (name, others) == ("t1c", ["t2", "flair"])


@pytest.mark.parametrize(("center", "is_told"), [(20, False), (50, True)])
def test_a_channel_that_misses_a_little_is_told_only_beside_the_lesion(center, is_told):
    brain = np.ones((60, 40, 40), bool)
    flair = np.ones(brain.shape, np.float32)
    flair[55:] = np.nan
    lesion = (
        np.linalg.norm(np.moveaxis(np.indices(brain.shape), 0, -1) - [center, 20, 20], axis=-1) < 8
    )
    told = list(cut_short(Scan({"flair": flair}, brain, (2, 2, 2)), [lesion]))
    assert ["reaches the end of flair" in warning for warning in told] == [True] * is_told
