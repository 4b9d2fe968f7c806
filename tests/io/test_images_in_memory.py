"""An image in memory is read as its saved file would be."""

import sys

import nibabel as nib
import numpy as np
import pytest
from helpers import call, save
from small_images import AFFINE, DATA, assert_clean, image, patched, read

from liftseg_med.errors import ScanError
from liftseg_med.io.images.image import open_image, to_nibabel, write_image
from liftseg_med.io.patients import Source
from liftseg_med.masks.reading import channels_sharing_grid


def with_forms(qform_code, sform_code, qform_shift=0, unit="mm"):
    made = image()
    made.set_qform(nib.affines.from_matvec(np.eye(3), [qform_shift, 0, 0]) @ AFFINE, qform_code)
    made.set_sform(AFFINE, sform_code)
    made.header.set_xyzt_units(unit, "sec")
    return made


def with_header_fields(made, **fields):
    for name, value in fields.items():
        made.header[name] = value
    return made


def with_moved_affine(made):
    made.affine[:3, 3] += 7
    return made


def outcome(source):
    """All that reading a source as a channel gives: its results, or its refusal."""
    try:
        volumes, warnings = read({"t2": source}, ["t2"])
    except ScanError as error:
        return {"message": str(error).replace(str(source), "IMAGE")}
    return {
        "message": " ".join(warnings).replace(source.path.name, "IMAGE"),
        "voxels": volumes["t2"].data,
        "affine": volumes["t2"].grid.affine,
        "header": volumes["t2"].grid.header.binaryblock,
    }


# A function that makes each image, and a part of the warning or refusal that it must give.
IN_MEMORY = {
    "NIfTI-1": (image, ""),
    "NIfTI-2": (lambda: image(kind=nib.Nifti2Image), ""),
    "NIfTI-1 pair": (lambda: image(kind=nib.Nifti1Pair), ""),
    "NIfTI-2 pair": (lambda: image(kind=nib.Nifti2Pair), ""),
    "MGH": (lambda: image(kind=nib.MGHImage), ""),
    "turned": (lambda: image().as_reoriented([[2, -1], [0, 1], [1, -1]]), ""),
    "one slice": (lambda: image(DATA[..., 0]), ""),
    "trailing axes": (lambda: image(DATA[..., None, None]), ""),
    "big-endian": (lambda: image(DATA.astype(">f8")), ""),
    "from bytes": (lambda: nib.Nifti1Image.from_bytes(image().to_bytes()), ""),
    "qform alone": (lambda: with_forms(1, 0), ""),
    "microns": (lambda: with_forms(1, 4, unit="micron"), ""),
    "scaled": (lambda: with_header_fields(image(), scl_slope=0.5, scl_inter=3), ""),
    "affine moved": (lambda: with_moved_affine(with_forms(1, 1)), ""),
    "header moved": (lambda: with_header_fields(image(), srow_x=[1, 0, 0, 99]), ""),
    "header alone": (lambda: nib.Nifti1Image(DATA, None, with_forms(1, 1).header), ""),
    "forms apart": (lambda: with_forms(1, 2, qform_shift=40), "40 mm apart"),
    "no affine": (lambda: image(affine=None), "states no orientation"),
    "infinite": (lambda: image(np.where(DATA < 2, np.inf, DATA).astype("f4")), "2 voxels are NaN"),
    "blank": (lambda: image(0 * DATA), "is blank"),
    "one axis": (lambda: image(DATA.ravel()), "is no image"),
    "too long": (lambda: image(np.ones((40000, 2, 1)), kind=nib.Nifti2Image), "over the limit"),
    "complex": (lambda: image(DATA.astype(np.complex64)), "complex64 voxels"),
    "RGB": (lambda: image(np.zeros((2, 2, 2), [(c, "u1") for c in "RGB"])), "RGB voxels"),
    "sheared": (lambda: image(affine=AFFINE + np.eye(4, k=2) * [0, 0, 1, 0]), "sheared grid"),
    "flat": (lambda: with_header_fields(image(affine=None), pixdim=0), "voxel size of zero"),
    "Analyze": (lambda: image(kind=nib.Spm2AnalyzeImage), "is Analyze 7.5"),
}


@pytest.mark.parametrize("case", IN_MEMORY)
def test_an_image_in_memory_is_read_like_its_saved_file_and_stays_unchanged(tmp_path, case):
    make, message = IN_MEMORY[case]
    path = tmp_path / ("a.img" if case == "Analyze" else "a.nii")
    nib.save(make(), path)
    given, untouched = make(), make()
    found = outcome(Source.in_memory(given, "t2"))
    np.testing.assert_equal(found, outcome(Source(path)))
    assert message in found["message"] if message else found["message"] == ""

    if "voxels" in found:
        found["voxels"][...] = -1
    assert np.array_equal(given.dataobj, untouched.dataobj)
    assert given.header.binaryblock == untouched.header.binaryblock
    assert given.get_filename() is None


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.nii.bz2", "a.img", "a.mgz"])
def test_a_loaded_image_is_read_as_it_is_at_present(tmp_path, name):
    nib.save(image(), tmp_path / name)
    loaded = nib.load(tmp_path / name)
    source = Source.in_memory(loaded, "t2")
    assert str(source) == str(tmp_path / name)
    assert_clean(source)
    assert not loaded.in_memory

    loaded.get_fdata(dtype=np.float32)[...] *= 2
    volume = open_image(Source.in_memory(with_moved_affine(loaded), "t2")).read()
    assert np.array_equal(volume.data, 2 * DATA.T)
    np.testing.assert_allclose(volume.grid.affine[:3, 3], [17, -13, 37], atol=1e-4)


def test_a_loaded_image_keeps_its_scaling(tmp_path):
    loaded = nib.load(patched(tmp_path / "a.nii", 2 * DATA + 6, scl_slope=0.5, scl_inter=-3))
    assert_clean(Source.in_memory(loaded, "t2"))


def test_floats_in_memory_stay_exact_and_are_copied_even_where_no_conversion_is_needed():
    floats = np.asfortranarray(DATA / 7, np.float32)
    volume = open_image(Source.in_memory(nib.Nifti1Image(floats, AFFINE, dtype="u1"), "t2")).read()
    assert np.array_equal(volume.data, floats.T)
    assert not np.shares_memory(volume.data, floats)


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float16, np.float64])
def test_masks_in_memory(dtype):
    labels = np.asfortranarray(DATA % 3, dtype)
    mask = open_image(Source.in_memory(nib.Nifti1Image(labels, AFFINE, image().header), "mask"))
    data = mask.read_labels().data
    assert data.dtype == np.uint8
    assert np.array_equal(data, labels.T)
    assert not np.shares_memory(data, labels)

    moved = open_image(Source.in_memory(with_moved_affine(image()), "t2")).grid
    same = open_image(Source.in_memory(image(), "flair")).grid
    assert channels_sharing_grid("mask", mask, {"t2": moved, "flair": same}) == ["flair"]
    with pytest.raises(ScanError, match=r"mask: the mask image \(4 x 5 x 6 voxels"):
        channels_sharing_grid("mask", mask, {"t2": moved})


def test_a_series_in_memory_finds_b_values_beside_its_file_only(tmp_path, monkeypatch):
    s0 = 100.0 + DATA
    series = np.stack([s0, s0 * np.exp(-0.7)], axis=-1)
    loaded = nib.load(save(tmp_path / "d.nii.gz", series))
    for name in ("d.bval", "the dwi image.bval"):
        (tmp_path / name).write_text("0 1000\n")
    volumes, _ = read({"dwi": Source.in_memory(loaded, "dwi")}, ["dwi", "adc"])
    np.testing.assert_allclose(volumes["dwi"].data, series[..., 1].T, rtol=1e-5)
    np.testing.assert_allclose(volumes["adc"].data, 0.7e-3, rtol=1e-4)

    monkeypatch.chdir(tmp_path)
    with pytest.raises(
        ScanError, match=r"the dwi image holds 2 .* image\.slicer\[\.\.\., N\] with"
    ):
        read({"dwi": Source.in_memory(image(series), "dwi")}, ["dwi", "adc"])
    (tmp_path / "d.bval").write_text("1000 1000\n")
    with pytest.raises(ScanError, match=r"lacks b = 0 .* image\.slicer\[\.\.\., N\],"):
        read({"dwi": Source.in_memory(loaded, "dwi")}, ["dwi", "adc"])


def test_volumes_in_memory_are_counted_as_in_a_file(tmp_path):
    series = np.arange(2 * 3 * 4 * 2 * 3, dtype=np.int16).reshape(2, 3, 4, 2, 3)
    in_memory = open_image(Source.in_memory(image(series), "t2"))
    on_disk = open_image(save(tmp_path / "a.nii", series, AFFINE))
    for index in range(6):
        assert np.array_equal(in_memory.read(index).data, on_disk.read(index).data)


def test_one_scan_in_memory_for_two_channels_is_refused(tmp_path):
    def read_both(t2, flair):
        return read({"t2": t2, "flair": Source.in_memory(flair, "flair")}, ["t2", "flair"])

    scan, path = image(), save(tmp_path / "a.nii", DATA)
    with pytest.raises(ScanError, match="t2 and flair are both the t2 image"):
        read_both(Source.in_memory(scan, "t2"), scan)
    with pytest.raises(ScanError, match="the flair image is a copy of the t2 image"):
        read_both(Source.in_memory(scan, "t2"), image(DATA.copy()))
    loaded = nib.load(path)
    with pytest.raises(ScanError, match="t2 and flair hold the same voxels"):
        read_both(Source(path), loaded)
    loaded.get_fdata()[...] += 1
    volumes, _ = read_both(Source(path), loaded)
    assert np.array_equal(volumes["flair"].data, volumes["t2"].data + 1)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.img", "a.mgh", "a.mgz"])
def test_a_loaded_image_whose_file_is_truncated_is_refused(tmp_path, name):
    path = tmp_path / name
    nib.save(image(np.random.default_rng(0).random((40, 40, 40), np.float32)), path)
    source = Source.in_memory(nib.load(path), "t2")
    path.write_bytes(path.read_bytes()[:-1000])
    assert outcome(source)["message"].startswith("t2: IMAGE is truncated")
    if not name.startswith("a.mg"):
        assert outcome(source) == outcome(Source(path))


def test_a_source_shows_and_compares_without_its_image():
    source = Source.in_memory(image(), "t2")
    assert {source} == {Source(source.path)}
    assert repr(source) == repr(Source(source.path))


def test_listing_a_cohort_does_not_import_nibabel():
    code = "import sys, liftseg_med.io.cohorts.cohort; print('nibabel' in sys.modules)"
    assert call([sys.executable, "-c", code]).stdout == "False\n"


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize(
    "case", ["NIfTI-2", "turned", "one slice", "qform alone", "microns", "forms apart", "no affine"]
)
def test_to_nibabel_gives_the_image_that_is_written(tmp_path, case, dtype):
    make, _ = IN_MEMORY[case]
    volume = open_image(Source.in_memory(make(), "t2")).read()
    data = volume.data.astype(dtype)
    write_image(tmp_path / "a.nii", data, volume.grid)
    made, loaded = to_nibabel(data, volume.grid), nib.load(tmp_path / "a.nii")
    assert made.header.binaryblock == loaded.header.binaryblock
    assert np.array_equal(made.affine, loaded.affine)
    assert np.array_equal(made.dataobj, make().dataobj)
    assert made.dataobj.dtype == dtype
    assert not np.shares_memory(made.dataobj, data)
    assert made.to_bytes() == (tmp_path / "a.nii").read_bytes()
