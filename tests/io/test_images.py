"""Every ordinary form of a file gives the clean one's voxels and grid."""

import gzip
import resource
from itertools import permutations, product

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from helpers import liftseg, save, table
from small_images import AFFINE, DATA, assert_clean, image, patched, read

from liftseg_med.errors import ScanError
from liftseg_med.io.images.image import open_image, write_image
from liftseg_med.io.patients import Source


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *product([nib.Nifti1Image, nib.Nifti2Image], ["a.nii", "a.nii.gz"]),
        *product([nib.Nifti1Pair, nib.Nifti2Pair], ["a.hdr", "a.img", "a.img.gz"]),
    ],
)
def test_containers(tmp_path, kind, name):
    nib.save(image(kind=kind), tmp_path / name)
    assert_clean(tmp_path / name)


@pytest.mark.parametrize(
    ("made", "named"), [*product(["a.nii", "a.nii.gz"], ["b.NII.GZ", "b.nii", "b"])]
)
def test_a_wrong_extension(tmp_path, made, named):
    assert_clean(save(tmp_path / made, DATA, AFFINE).rename(tmp_path / named))


@pytest.mark.parametrize("name", ["a.mha", "a.mhd", "a.nrrd", "a.nhdr"])
def test_metaimage_and_nrrd(tmp_path, name):
    sitk.WriteImage(sitk.ReadImage(save(tmp_path / "a.nii", DATA, AFFINE)), tmp_path / name)
    assert_clean(tmp_path / name)


def test_big_endian_with_an_extension_and_trailing_axes(tmp_path):
    odd = nib.Nifti1Image(DATA[..., None, None], AFFINE, nib.Nifti1Header(endianness=">"))
    odd.header.extensions.append(nib.nifti1.Nifti1Extension("comment", b"x" * 100))
    nib.save(odd, tmp_path / "a.nii")
    assert_clean(tmp_path / "a.nii")


def test_every_axis_order_is_read_alike_and_written_back_as_it_came(tmp_path):
    for order, flips in product(permutations(range(3)), product([1, -1], repeat=3)):
        turned = image().as_reoriented(np.column_stack([order, flips]))
        turned.set_qform(turned.affine, "scanner")
        nib.save(turned, tmp_path / "a.nii")
        assert_clean(tmp_path / "a.nii")
        volume = open_image(tmp_path / "a.nii").read()
        write_image(tmp_path / "b.nii.gz", volume.data.astype(np.uint8), volume.grid)
        came, went = nib.load(tmp_path / "a.nii"), nib.load(tmp_path / "b.nii.gz")
        assert went.get_data_dtype() == np.uint8
        assert np.array_equal(went.dataobj.get_unscaled(), came.dataobj)
        for form in ("get_qform", "get_sform"):
            np.testing.assert_equal(
                getattr(went, form)(coded=True), getattr(came, form)(coded=True)
            )


def test_a_volume_of_several_megabytes_is_written_repeatably_and_read_in_part(tmp_path):
    data = np.random.default_rng(0).random((90, 80, 70), np.float32)
    volume = open_image(save(tmp_path / "a.nii.gz", data, AFFINE)).read()
    for name in ("b.nii", "b.nii.gz", "c.nii.gz"):
        write_image(tmp_path / name, volume.data, volume.grid)
    plain, compressed = (tmp_path / "b.nii").read_bytes(), (tmp_path / "b.nii.gz").read_bytes()
    assert plain[348:] == bytes(4) + data.tobytes(order="F")
    assert gzip.decompress(compressed) == plain
    assert compressed[4:8] == bytes(4)  # gzip's date
    assert compressed == (tmp_path / "c.nii.gz").read_bytes()
    box = np.s_[30:69, 5:20, 40:90]
    assert np.array_equal(open_image(tmp_path / "b.nii.gz").read(box=box).data, data.T[box])


def test_slope_and_intercept(tmp_path):
    assert_clean(patched(tmp_path / "a.nii", 2 * DATA + 6, scl_slope=0.5, scl_inter=-3))
    assert_clean(patched(tmp_path / "b.nii", scl_slope=0, scl_inter=7))


@pytest.mark.parametrize(("unit", "per_mm"), [("meter", 1e-3), ("micron", 1e3)])
def test_units(tmp_path, unit, per_mm):
    scaled = image(affine=np.diag([per_mm] * 3 + [1]) @ AFFINE)
    scaled.header.set_xyzt_units(unit)
    nib.save(scaled, tmp_path / "a.nii")
    assert_clean(tmp_path / "a.nii")


def test_a_single_slice(tmp_path):
    volume = open_image(save(tmp_path / "a.nii", DATA[..., 0])).read()
    assert np.array_equal(volume.data, DATA[..., 0].T[None])
    write_image(tmp_path / "b.nii", volume.data, volume.grid)
    assert nib.load(tmp_path / "b.nii").shape == (4, 5)


def test_the_sform_wins_with_a_warning(tmp_path):
    path = patched(tmp_path / "a.nii", qform_code=1, qoffset_x=50)
    assert_clean(path)
    assert "40 mm apart; the sform is used" in open_image(path).warnings[0]


def test_rounding_is_accepted_and_shear_is_refused(tmp_path):
    rounded, sheared = AFFINE.round(4), AFFINE.copy()
    rounded[:3, 3] += 1e-5
    sheared[0, 2] += 0.5
    grid = open_image(save(tmp_path / "a.nii", DATA, AFFINE)).grid
    assert grid.matches(open_image(save(tmp_path / "b.nii", DATA, rounded)).grid)
    with pytest.raises(ScanError, match=r"c\.nii has a sheared grid"):
        open_image(save(tmp_path / "c.nii", DATA, sheared))


def test_nan_and_infinity_are_left_out_and_counted(tmp_path):
    data = DATA.astype(np.float32)
    data[0, 0, :3] = np.nan, np.inf, -np.inf
    volumes, warnings = read({"t2": Source(save(tmp_path / "a.nii", data))}, ["t2"])
    assert np.isnan(volumes["t2"].data).sum() == 3
    assert warnings == ["t2: 3 voxels are NaN or infinite and are left out"]


def test_a_diffusion_series_gives_trace_and_adc(tmp_path):
    s0, rates = 100.0 + DATA, np.array([0, 0.5e-3, 0.8e-3, 1.4e-3])
    save(tmp_path / "d.nii.gz", (s0[..., None] * np.exp(-1000 * rates)).astype(np.float32))
    (tmp_path / "d.bval").write_text("0 1000 1000 1000\n")
    volumes, _ = read({"dwi": Source(tmp_path / "d.nii.gz")}, ["dwi", "adc"])
    np.testing.assert_allclose(volumes["dwi"].data, s0.T * np.exp(-0.9), rtol=1e-5)
    np.testing.assert_allclose(volumes["adc"].data, 0.9e-3, rtol=1e-4)


def test_any_other_series_needs_a_stated_volume(tmp_path):
    path = save(tmp_path / "a.nii.gz", np.stack([0 * DATA, DATA], axis=-1), AFFINE)
    with pytest.raises(ScanError, match="holds 2 volumes"):
        open_image(path).read()
    assert_clean(Source.parse(f"{path}:1"))


def test_float_truth_is_rounded_but_interpolated_truth_is_refused(tmp_path):
    nearly = save(tmp_path / "a.nii", np.full((2, 2, 2), 3.9999, np.float32))
    assert (open_image(nearly).read_labels().data == 4).all()
    with pytest.raises(ScanError, match="no label"):
        open_image(save(tmp_path / "b.nii", np.full((2, 2, 2), 2.5, np.float32))).read_labels()


WHOLE = image(np.random.default_rng(0).random((9, 9, 9))).to_bytes()
BROKEN = {
    "is empty": b"",
    "is truncated:": WHOLE[:-10],
    "truncated or damaged": gzip.compress(WHOLE)[:-20],
    "damaged": gzip.compress(WHOLE[:-10]),
    "is blank": image(0 * DATA).to_bytes(),
    "RGB": image(np.zeros((2, 2, 2), [(color, "u1") for color in "RGB"])).to_bytes(),
    "is not a NIfTI": b"<html>404</html>",
    "Git LFS pointer": b"version https://git-lfs.github.com/spec/v1\n",
}


@pytest.mark.parametrize("cause", BROKEN)
def test_broken_files_are_refused_by_name(tmp_path, cause):
    (tmp_path / "scan.nii.gz").write_bytes(BROKEN[cause])
    with pytest.raises(ScanError, match=rf"t2: .*scan\.nii\.gz .*{cause}"):
        read({"t2": Source(tmp_path / "scan.nii.gz")}, ["t2"])


@pytest.mark.parametrize("second", ["a.nii", "copy.nii.gz"])
def test_one_scan_for_two_channels_is_refused(tmp_path, second):
    files = {"t2": save(tmp_path / "a.nii", DATA), "flair": save(tmp_path / second, DATA)}
    with pytest.raises(ScanError, match="t2 and flair"):
        read({role: Source(path) for role, path in files.items()}, ["t2", "flair"])


def test_a_header_that_claims_too_much_is_refused_under_a_memory_cap(tmp_path):
    huge = patched(tmp_path / "huge.nii", dim=[3, 30000, 30000, 30000, 1, 1, 1, 1])
    arguments = f"dwi={huge}", f"adc={save(tmp_path / 'a.nii', DATA)}", "-o", tmp_path / "l.nii"

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))

    refusal = liftseg("segment", "--preset", "stroke", *arguments, status=1, preexec_fn=cap).stderr
    assert "huge.nii claims 30000 x 30000 x 30000 voxels" in refusal


def test_public_samples_are_read_as_nibabel_reads_them_or_are_refused(data):
    compared = 0
    for path in sorted((data / "formats").rglob("*.nii*")):
        try:
            volume = open_image(path).read(0)
        except ScanError as error:
            assert path.name in str(error)
            continue
        peer = nib.load(path)
        expected = np.asarray(peer.dataobj, np.float32)
        expected = expected.reshape(*(*peer.shape, 1)[:3], -1, order="F")[..., 0]
        turned = nib.orientations.apply_orientation(expected, nib.io_orientation(peer.affine))
        np.testing.assert_allclose(volume.data, np.where(np.isinf(turned), np.nan, turned).T, 1e-5)
        compared += 1
    assert compared > len(table(data / "formats/index.tsv")) / 2
