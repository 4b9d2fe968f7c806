"""DICOM series that pydicom wrote, against the NIfTI files that they were made from."""

import gzip

import nibabel as nib
import numpy as np
import pydicom
import pytest
from helpers import files_in, liftseg, save, statuses, voxels
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid
from scipy.spatial.transform import Rotation

from liftseg_med.errors import ScanError
from liftseg_med.io.images.channels import open_headers, read_channels
from liftseg_med.io.images.image import open_image
from liftseg_med.io.patients import Patient, Source

DATA = np.random.default_rng(0).integers(1, 3000, (16, 20, 7)).astype(np.int16)
IDENTITY = {
    "PatientName": "Quixotic^Phantom",
    "PatientID": "ZZ-90817",
    "PatientBirthDate": "19570304",
    "InstitutionName": "Nowhere Infirmary",
    "ImageComments": "Quixotic again",
}


def tilted(*degrees):
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_euler("xyz", degrees, True).as_matrix() * [0.9, 1.1, 4]
    affine[:3, 3] = 10, -20, 30
    return affine


def write_series(folder, data=DATA, affine=None, b_values=(None,), shuffle_numbers=False, **tags):
    """A file a slice and b-value, under names in no order. Gives them in the order of slices."""
    lps = np.diag([-1, -1, 1, 1]) @ (tilted(0, 0, 0) if affine is None else affine)
    sizes = np.linalg.norm(lps[:3, :3], axis=0)
    data = data.reshape(*data.shape[:3], -1)
    images = [(t, k) for t in range(len(b_values)) for k in range(data.shape[2])]
    order = np.random.default_rng(1).permutation(len(images))
    series_id, paths = generate_uid(), []
    folder.mkdir(parents=True, exist_ok=True)
    for index, (t, k) in enumerate(images):
        one = pydicom.Dataset()
        one.SOPClassUID, one.SOPInstanceUID = MRImageStorage, generate_uid()
        one.StudyInstanceUID, one.SeriesInstanceUID = "1.2.3", series_id
        one.StudyDate, one.StudyTime, one.Modality = "20200102", "101010", "MR"
        one.Manufacturer, one.ImageType = "SIEMENS", ["ORIGINAL", "PRIMARY", "M"]
        one.SeriesNumber, one.InstanceNumber = (
            1,
            int(order[index] if shuffle_numbers else index) + 1,
        )
        one.ImageOrientationPatient = (lps[:3, :2] / sizes[:2]).T.ravel().round(6).tolist()
        one.ImagePositionPatient = (lps @ [0, 0, k, 1])[:3].round(4).tolist()
        one.PixelSpacing, one.SliceThickness = sizes[1::-1].round(6).tolist(), round(sizes[2], 4)
        if b_values[t] is not None:
            siemens = one.private_block(0x0019, "SIEMENS MR HEADER", create=True)
            siemens.add_new(0x0C, "IS", b_values[t])
            siemens.add_new(0x0E, "FD", np.eye(3)[t % 3].tolist())
            one.AcquisitionNumber = t + 1
        one.update(IDENTITY | tags)
        one.file_meta = pydicom.dataset.FileMetaDataset()
        one.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        pixels = np.ascontiguousarray(data[:, :, k, t].T)
        one.set_pixel_data(pixels, "MONOCHROME2", 16)
        paths.append(folder / f"IM{one.SeriesNumber}-{order[index]}")
        one.save_as(paths[-1], enforce_file_format=True)
    return paths


@pytest.mark.parametrize("shuffle_numbers", [False, True])
@pytest.mark.parametrize("degrees", [(0, 0, 0), (12, -8, 5), (85, 3, 180), (4, -95, 0)])
def test_a_series_has_the_voxels_and_the_place_of_its_source(tmp_path, degrees, shuffle_numbers):
    affine = tilted(*degrees)
    folder = tmp_path / "-o 1.2.840 %n é"
    write_series(folder, DATA, affine, shuffle_numbers=shuffle_numbers)
    (folder / "notes.txt").write_text("not DICOM")
    before = sorted(folder.iterdir())
    image, source = open_image(folder), open_image(save(tmp_path / "a.nii", DATA, affine))
    np.testing.assert_allclose(image.grid.affine, source.grid.affine, atol=2e-3)
    assert np.array_equal(image.read().data, source.read().data)
    assert image.warnings == []
    assert sorted(folder.iterdir()) == before


def test_rescaling_is_applied_and_a_file_that_is_there_twice_counts_once(tmp_path):
    paths = write_series(tmp_path, RescaleSlope=0.5, RescaleIntercept=10)
    (tmp_path / "copy").write_bytes(paths[2].read_bytes())
    assert np.array_equal(open_image(tmp_path).read().data, 0.5 * DATA.T + 10)


@pytest.mark.parametrize("b_values", [(0, 1000), (1000, 0, 1000, 1000)])
def test_a_diffusion_series_brings_its_b_values(tmp_path, b_values):
    adc = np.random.default_rng(1).uniform(0.5e-3, 2e-3, DATA.shape)
    series = np.stack([(DATA + 9000) * np.exp(-b * adc) for b in b_values], axis=-1)
    write_series(
        tmp_path,
        series.round().astype(np.int16),
        b_values=b_values,
        shuffle_numbers=len(b_values) > 2,
    )
    images, problems = open_headers(Patient("", {"dwi": Source(tmp_path)}), ["dwi", "adc"])
    assert problems == []
    volumes = read_channels(images, ["dwi", "adc"], pytest.fail)
    np.testing.assert_allclose(volumes["adc"].data, adc.T, rtol=2e-3)


def test_several_series_are_listed_without_the_patients_name(tmp_path):
    write_series(tmp_path, SeriesNumber=3, SeriesDescription="ax T2")
    write_series(tmp_path / "below", SeriesNumber=12, SeriesDescription="FLAIR of QUIXOTIC")
    listed = "2 DICOM series: number 3 'ax T2' with 7 files; number 12 'FLAIR of …' with 7 files"
    with pytest.raises(ScanError, match=listed):
        open_image(tmp_path)


@pytest.mark.parametrize(
    ("slice_", "kept_bytes", "cause"),
    [(3, None, "gaps of 4 to 8 mm"), (0, -100, "cannot convert whole"), (6, 400, "damaged")],
)
def test_a_series_that_is_not_whole_is_refused(tmp_path, slice_, kept_bytes, cause):
    path = write_series(tmp_path)[slice_]
    if kept_bytes:
        path.write_bytes(path.read_bytes()[:kept_bytes])
    else:
        path.unlink()
    with pytest.raises(ScanError, match=cause):
        open_image(tmp_path)


def test_two_echoes_in_one_series_are_refused(tmp_path):
    for echo in (1, 2):
        write_series(tmp_path / str(echo), SeriesInstanceUID="1.9", EchoNumbers=echo, EchoTime=echo)
    with pytest.raises(ScanError, match="series of 2 images"):
        open_image(tmp_path)


@pytest.mark.slow
def test_a_run_on_dicom_gives_the_same_labels_names_nobody_and_sees_a_changed_file(
    finished_stroke, tmp_path
):
    files = files_in(finished_stroke / "stroke-1")
    for name in ("dwi", "adc"):
        paths = write_series(tmp_path / name, voxels(files[name]), nib.load(files[name]).affine)
    sheet, out = tmp_path / "sheet.csv", tmp_path / "out"
    sheet.write_text(f"patient,dwi,adc,truth\n1,dwi,adc,{files['truth']}\n")
    liftseg("run", sheet, "-o", out, "--preset", "stroke")

    ours, theirs = out / "patients/1", finished_stroke / "out/patients/stroke-1"
    labels = [open_image(folder / "labels.nii.gz").read().data for folder in (ours, theirs)]
    assert labels[0].any()
    assert np.array_equal(*labels)
    for path in filter(lambda path: path.is_file(), out.rglob("*")):
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        for trace in (b"Quixotic", b"ZZ-90817", b"19570304", b"Infirmary"):
            assert trace not in content, path

    paths[5].unlink()
    liftseg("run", sheet, "-o", out, status=1)
    assert statuses(out) == {"1": "failed"}
