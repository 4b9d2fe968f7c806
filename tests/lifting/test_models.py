"""Model files, and the model that ships."""

import io
import json
import zipfile

import nibabel as nib
import numpy as np
import pytest
from helpers import ROOT, dice, files_in, voxels
from scipy import ndimage

import liftseg_med
from liftseg_med import phantom
from liftseg_med.errors import UsageError
from liftseg_med.output.model_file import read_model

SHIPPED = ROOT / "config/presets/brats-fitted.liftseg"
CHANNELS = ("t1c", "t2", "flair")
TREES = "fine/foreground/"


def altered(tmp_path, name, change):
    """A copy of the shipped model, with one member changed, or left out for None."""
    path = tmp_path / "model.liftseg"
    with zipfile.ZipFile(SHIPPED) as old, zipfile.ZipFile(path, "w") as new:
        for member in old.namelist():
            content = change(old.read(member)) if member == name else old.read(member)
            if content is not None:
                new.writestr(member, content)
    return path


def in_array(change):
    def changed(content):
        stored = io.BytesIO()
        np.save(stored, change(np.load(io.BytesIO(content))))
        return stored.getvalue()

    return changed


def in_preset(**settings):
    def changed(content):
        description = json.loads(content)
        description["preset"] |= settings
        return json.dumps(description)

    return changed


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("model.json", lambda content: None),
        ("model.json", lambda content: content[:-9]),
        ("model.json", lambda content: "[]"),
        ("model.json", in_preset(lifting="os:getcwd")),
        ("model.json", in_preset(channels=["../t1c", "t2", "flair"])),
        ("model.json", in_preset(classes=["a", "b", "c", "d"])),
        (TREES + "value.npy", lambda content: None),
        (TREES + "value.npy", in_array(lambda values: values * np.nan)),
        (TREES + "value.npy", in_array(lambda values: values[..., 1:])),
        (TREES + "feature.npy", in_array(lambda features: features + 1000)),
        (TREES + "features.txt", lambda content: b"unheard of" + content),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, name, change):
    with pytest.raises(UsageError, match=r"model\.liftseg is damaged.*fit it anew"):
        read_model(altered(tmp_path, name, change))


def test_a_pickle_in_a_model_is_not_run(tmp_path):
    class Toucher:
        def __reduce__(self):
            return open, (str(tmp_path / "touched"), "w")

    model = altered(tmp_path, TREES + "value.npy", in_array(lambda _: np.array([Toucher()])))
    with pytest.raises(UsageError, match="damaged"):
        read_model(model)
    assert not (tmp_path / "touched").exists()


def test_what_cannot_serve_as_a_preset_says_why(gliomas, tmp_path):
    scans = {name: files_in(gliomas.parent / "glioma-1")[name] for name in CHANNELS}
    later = altered(tmp_path, "model.json", lambda content: '{"format_version": 99}')
    with pytest.raises(UsageError, match="later release"):
        liftseg_med.segment(scans, preset=str(later))
    later.write_bytes(SHIPPED.read_bytes()[:5000])
    with pytest.raises(UsageError, match="damaged"):
        liftseg_med.segment(scans, preset=str(later))
    del scans["t2"]
    with pytest.raises(UsageError, match="t2=FILE is missing"):
        liftseg_med.segment(scans, preset="brats-fitted")
    with pytest.raises(UsageError, match="brats-fitted needs t2"):
        liftseg_med.segment(scans, preset="brats-fitted", settings={"channels": [*scans]})


def test_the_shipped_model_is_small_and_names_no_patient():
    assert SHIPPED.stat().st_size < 5_000_000
    with zipfile.ZipFile(SHIPPED) as archive:
        description = archive.read("model.json").decode().lower()
    assert not any(trace in description for trace in ("brats18", "brats20_", "/", ".nii"))


def test_the_shipped_model_finds_a_phantoms_glioma_and_warns_of_its_voxels(gliomas):
    files = files_in(gliomas.parent / "glioma-1")
    result = liftseg_med.segment({name: files[name] for name in CHANNELS}, preset="brats-fitted")
    assert dice(np.asarray(result.labels.dataobj) > 0, voxels(files["truth"]) > 0) > 0.75
    (warning,) = result.warnings
    assert "its voxels are 2.5 x 2.5 x 2.5 mm" in warning


def test_the_shipped_model_keeps_its_labels(gliomas):
    """If this fails and the model is the same, a change has altered what all stored models see."""
    files = files_in(gliomas.parent / "glioma-1")
    truth = nib.load(files.pop("truth"))
    points = nib.affines.apply_affine(truth.affine, np.moveaxis(np.indices(truth.shape), 0, -1))
    inside = np.linalg.norm(points / phantom.BRAIN_RADII_MM[::-1], axis=-1) < 1
    mask = nib.Nifti1Image(inside.astype(np.uint8), truth.affine)
    labels = liftseg_med.segment(files | {"mask": mask}, preset="brats-fitted").labels
    counts = np.bincount(np.asarray(labels.dataobj).ravel())[1:]
    assert counts == pytest.approx([472, 4115, 659], rel=0.02)


def test_the_shipped_model_on_a_patient_that_it_has_not_seen(data):
    patterns = {"t1c": "*_0002.*", "t2": "*_0003.*", "flair": "*_0000.*", "truth": "*labels*"}
    files = {role: next((data / "decathlon").glob(pattern)) for role, pattern in patterns.items()}
    truth = files.pop("truth")
    result = liftseg_med.segment(files, preset="brats-fitted")
    scheme = {"truth_labels": "decathlon"}
    scores = liftseg_med.score(result.labels, truth, preset="brats-fitted", settings=scheme)
    by_region = scores.set_index("region")["dice"]
    assert (by_region[["whole_tumor", "tumor_core", "enhancing"]] > [0.88, 0.93, 0.86]).all()
    assert result.warnings == []


def test_a_training_patient_is_recognized_however_stored_and_swapped_channels_are_noticed(data):
    def stored_anew(ending):
        image = nib.load(next((data / "brats/Brats18_CBICA_ABM_1").glob(f"*_{ending}.nii.gz")))
        image = nib.as_closest_canonical(image).slicer[10:, 5:-5, 1:]
        return nib.Nifti1Image(image.get_fdata(dtype=np.float32) / 7, image.affine)

    scans = {"t1c": stored_anew("t2"), "t2": stored_anew("t1ce"), "flair": stored_anew("flair")}
    result = liftseg_med.segment(scans, preset="brats-fitted", settings={"undo_swaps": False})
    warnings = " ".join(result.warnings)
    assert "training score" in warnings
    assert "the contrast of t1c and of t2 differs" in warnings


@pytest.mark.slow
def test_the_shipped_model_takes_no_skull_for_enhancement(data):
    files = files_in(data / "raw/TCGA-FG-6692")
    result = liftseg_med.segment({name: files[name] for name in CHANNELS}, preset="brats-fitted")
    enhancing = np.asarray(result.labels.dataobj) == 3
    brain = ndimage.binary_dilation(voxels(files["hdbet_mask_t1c"]))
    assert enhancing.sum() > 500
    assert brain[enhancing].mean() > 0.99
