"""Series as scanners, anonymizers and archives leave them, against the arrays they were made of."""

import copy
import struct

import numpy as np
import pydicom
import pytest
from dicom_files import DATA, enhanced, siemens_b_value, slices, tilted, write
from helpers import save
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from nibabel.affines import apply_affine
from pydicom import uid

from liftseg_med.errors import ScanError
from liftseg_med.io.images.channels import open_headers, read_channels
from liftseg_med.io.images.image import open_image
from liftseg_med.io.patients import Patient, Source

OBLIQUE = tilted(12, -8, 5)
either_form = pytest.mark.parametrize(
    "form", [list, lambda images: [enhanced(images)]], ids=["classic", "enhanced"]
)


def opened(folder, images):
    write(folder / "series", images)
    return open_image(folder / "series")


def assert_is_the_source(image, folder, affine=OBLIQUE, data=DATA):
    source = open_image(save(folder / "a.nii", data, affine))
    np.testing.assert_allclose(image.grid.affine, source.grid.affine, atol=5e-3)
    assert np.array_equal(image.read().data, source.read().data)
    assert image.warnings == []


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.tuples(*[st.integers(-18, 18)] * 3), st.permutations(range(7)), st.booleans())
def test_any_pose_and_order_gives_the_voxels_and_the_place_of_the_source(
    tmp_path_factory, tens, order, is_enhanced
):
    folder, affine = tmp_path_factory.mktemp("-o 1.2 %n é"), tilted(*np.multiply(tens, 10.1))
    images = [slices(DATA, affine, SeriesInstanceUID="1.9")[index] for index in order]
    for number, image in enumerate(images, start=1):
        image.InstanceNumber = number
    image = opened(folder, [enhanced(images)] if is_enhanced else images)
    assert_is_the_source(image, folder, affine)


def rounded(images):
    for index, image in enumerate(images):
        cosines = np.array(image.ImageOrientationPatient).round(4) + 0.0001 * (index % 2)
        image.ImageOrientationPatient = cosines.round(4).tolist()


def with_overlay(images):
    for element, vr, value in [(0x10, "US", 20), (0x11, "US", 16), (0x3000, "OW", bytes(40))]:
        images[3].add_new(0x60000000 + element, vr, value)


def with_localizer(images, **tags):
    affine = tilted(90, 0, 0) if not tags else OBLIQUE
    images += slices(DATA[:, :, :1], affine, SeriesInstanceUID=images[0].SeriesInstanceUID, **tags)


def with_phase(images):
    series = images[0].SeriesInstanceUID
    images += slices(-DATA, OBLIQUE, SeriesInstanceUID=series, ImageType=["ORIGINAL", "X", "P"])


def with_raw_data(images):
    raw = copy.deepcopy(images[0])
    del raw.PixelData, raw.ImagePositionPatient
    raw.SOPClassUID = uid.RawDataStorage
    images.append(raw)


def sent_again(images):
    for image in copy.deepcopy(images[2:5]):
        image.SOPInstanceUID, image.InstanceNumber = uid.generate_uid(), 50
        images.append(image)


def set_in_each(**values):
    def change(images):
        for index, image in enumerate(images):
            image.update({keyword: value(index) for keyword, value in values.items()})

    return change


def as_rle(images):
    for image in images:
        image.compress(uid.RLELossless)


def deflated(images):
    for image in images:
        image.file_meta.TransferSyntaxUID = uid.DeflatedExplicitVRLittleEndian


ORDINARY = {
    "rounded": rounded,
    "overlay": with_overlay,
    "unmarked localizer": with_localizer,
    "parallel localizer": lambda images: with_localizer(images, ImageType=["A", "B", "LOCALIZER"]),
    "phase": with_phase,
    "raw data": with_raw_data,
    "copied": lambda images: images.append(images[2]),
    "sent again": sent_again,
    "one UID for all": set_in_each(SOPInstanceUID=lambda _: "1.2", InstanceNumber=lambda _: 1),
    "a series UID each": set_in_each(SeriesInstanceUID=lambda index: f"1.2.{index}"),
    "two packages": set_in_each(
        AcquisitionNumber=lambda k: k % 2, EchoTime=lambda k: 90 + k % 2 / 4
    ),
    "RLE": as_rle,
    "deflated": deflated,
}


@pytest.mark.parametrize("change", ORDINARY.values(), ids=ORDINARY)
def test_what_is_ordinary_changes_nothing(tmp_path, change):
    images = slices(DATA, OBLIQUE)
    change(images)
    assert_is_the_source(opened(tmp_path, images), tmp_path)


@pytest.mark.parametrize("is_big_endian", [False, True])
def test_files_without_preamble_or_ending_are_read(tmp_path, is_big_endian):
    (tmp_path / "series").mkdir()
    for index, image in enumerate(slices(DATA, OBLIQUE)):
        if is_big_endian:
            image.PixelData = image.pixel_array.astype(">i2").tobytes()
        del image.file_meta
        encoding = {"implicit_vr": not is_big_endian, "little_endian": not is_big_endian}
        pydicom.dcmwrite(tmp_path / f"series/{index}", image, **encoding)
    assert_is_the_source(open_image(tmp_path / "series"), tmp_path)


def lossless_jpeg(pixels):
    """Each value as its difference from the last, in a code of five bits for the length."""
    values = pixels.astype(int)
    predicted = np.hstack([np.vstack([[1 << 15], values[:-1, :1]]), values[:, :-1]])
    bits = ""
    for difference in (values - predicted).ravel().tolist():
        length = abs(difference).bit_length()
        digits = difference if difference > 0 else difference + (1 << length) - 1
        bits += f"{length:05b}" + (f"{digits:0{length}b}" if length else "")
    bits += "1" * (-len(bits) % 8)
    scan = int(bits, 2).to_bytes(len(bits) // 8).replace(b"\xff", b"\xff\0")
    frame = b"\xff\xc3" + struct.pack(">HBHHBBBB", 11, 16, *pixels.shape, 1, 1, 0x11, 0)
    table = b"\xff\xc4\0\x24\0" + bytes([0, 0, 0, 0, 17] + [0] * 11) + bytes(range(17))
    return b"\xff\xd8" + frame + table + b"\xff\xda\0\x08\1\1\0\1\0\0" + scan + b"\xff\xd9"


@either_form
def test_a_compression_that_pydicom_lacks_is_left_to_dcm2niix(tmp_path, form):
    images = form(slices(DATA, OBLIQUE))
    for image in images:
        frames = image.pixel_array.reshape(-1, 20, 16)
        image.PixelData = pydicom.encaps.encapsulate([*map(lossless_jpeg, frames)])
        image["PixelData"].VR, image["PixelData"].is_undefined_length = "OB", True
        image.file_meta.TransferSyntaxUID = uid.JPEGLosslessSV1
    assert_is_the_source(opened(tmp_path, images), tmp_path)


def test_each_slice_is_rescaled_by_its_own_slope(tmp_path):
    images = slices(DATA, OBLIQUE, RescaleIntercept=10)
    set_in_each(RescaleSlope=lambda index: 0.5 * (index + 1))(images)
    expected = (DATA * np.arange(1, 8) * 0.5 + 10).astype(np.float32)
    assert_is_the_source(opened(tmp_path, images), tmp_path, data=expected)


@either_form
@pytest.mark.parametrize(
    ("heights", "slope", "warning"),
    [
        (np.arange(7) * 4.0, 0.3, "shifted against each other"),
        ([0, 4, 8, 12, 17, 22, 27], 0, "unevenly spaced"),
    ],
)
def test_sheared_and_uneven_slices_come_to_lie_where_they_were(
    tmp_path, form, heights, slope, warning
):
    def ramp(ras):
        return ras @ [20, 30, 40] + 2000

    images = []
    for height in heights:
        affine = OBLIQUE.copy()
        affine[:3, 3] += OBLIQUE[:3, :3] @ [0, slope * height / 1.1, height / 4]
        values = ramp(apply_affine(affine, np.moveaxis(np.indices((16, 20, 1)), 0, -1)))
        images += slices(values.round().astype(np.int16), affine, SeriesInstanceUID="1.9")
    image = opened(tmp_path, form(images))
    data = image.read().data
    middle = np.array(data.shape) // 2 + np.moveaxis(np.indices((5, 5, 5)) - 2, 0, -1)
    found = data[tuple(np.moveaxis(middle, -1, 0))]
    np.testing.assert_allclose(found, ramp(apply_affine(image.grid.affine, middle)), atol=1)
    assert [warning in text for text in image.warnings] == [True]


def diffusion(b_values, **more):
    adc = np.random.default_rng(1).uniform(0.5e-3, 2e-3, DATA.shape)
    volumes = [(DATA + 9000 + t) * np.exp(-b * adc) for t, b in enumerate(b_values)]
    return slices(np.stack(volumes, -1).round().astype(np.int16), None, b_values, **more), adc


def private(group, creator, element, vr, value=lambda b: b):
    return lambda image, b: image.private_block(group, creator, True).add_new(element, vr, value(b))


def ge_by_gradient(image, b):
    private(0x43, "GEMS_PARM_01", 0x39, "IS", lambda _: [4000, 8, 0, 0])(image, b)
    private(0x19, "GEMS_ACQU_01", 0xBC, "DS", lambda b: (b / 4000) ** 0.5)(image, b)


VENDORS = {
    "GE, with the highest b in all": ge_by_gradient,
    "SIEMENS": siemens_b_value,
    "GE MEDICAL SYSTEMS": private(0x43, "GEMS_PARM_01", 0x39, "IS", lambda b: [10**9 + b, 8, 0, 0]),
    "Philips": private(0x2001, "Philips Imaging DD 001", 0x03, "FL"),
    "UIH": private(0x65, "Image Private Header", 0x09, "FD"),
    "Hitachi": lambda image, b: image.update({"DiffusionBValue": float(b)}),
    "Siemens, anonymized": lambda image, b: image.update({"SequenceName": f"*ep_b{b}t"}),
}


@pytest.mark.parametrize("vendor", [*VENDORS, "enhanced"])
def test_a_diffusion_series_brings_its_b_values(tmp_path, vendor):
    note_b = VENDORS.get(vendor, siemens_b_value)
    images, adc = diffusion((1000, 0, 1000), note_b=note_b, Manufacturer=vendor)
    for image in images:
        image.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    series = images[0].SeriesInstanceUID
    appended = slices(SeriesInstanceUID=series, ImageType=["DERIVED", "PRIMARY", "ADC"])
    write(tmp_path, [enhanced(images[::-1])] if vendor == "enhanced" else images + appended)
    found, problems = open_headers(Patient("", {"dwi": Source(tmp_path)}), ["dwi", "adc"])
    assert problems == []
    volumes = read_channels(found, ["dwi", "adc"], pytest.fail)
    np.testing.assert_allclose(volumes["adc"].data, adc.T, rtol=2e-3)


def test_philips_volumes_are_numbered_by_shell_and_direction(tmp_path):
    counters = [(2, 2), (1, 3), (2, 1)]  # as stored; b = 0 has the highest direction
    images = slices(np.stack([DATA + 2, DATA, DATA + 1], -1), None, (None,) * 3)
    for index, image in enumerate(images):
        image.add_new(0x20050014, "LO", "Philips MR Imaging DD 005")
        for element, value in zip((0x20051412, 0x20051413), counters[index // 7], strict=True):
            image.add_new(element, "IS", value)
    image = opened(tmp_path, images)
    assert [(image.read(index).data - DATA.T).mean() for index in range(3)] == [0, 1, 2]


def test_echoes_are_volumes_of_which_one_must_be_named(tmp_path):
    for echo in (90, 15):
        write(tmp_path, slices(DATA + echo, SeriesInstanceUID="1.9", EchoTime=echo))
    assert np.array_equal(open_image(Source(tmp_path, 1)).read().data, DATA.T + 90)
    with pytest.raises(ScanError, match="holds 2 volumes"):
        open_image(tmp_path).read()


def without(*indices, b_values=(None,)):
    images = diffusion(b_values)[0] if len(b_values) > 1 else slices(SpacingBetweenSlices=4)
    return [image for index, image in enumerate(images) if index not in indices]


def with_one_turned():
    images = slices(np.resize(DATA, (200, 200, 7)), OBLIQUE)
    images[3].ImageOrientationPatient = slices(DATA, tilted(13, -8, 5))[0].ImageOrientationPatient
    return images


def joined(*stacks):
    return [
        image for data, affine in stacks for image in slices(data, affine, SeriesInstanceUID="1")
    ]


BROKEN = {
    "lacks 1 slice: there is a gap of 8 mm after slice 3": lambda: without(3),
    "lacks 3 slices": lambda: without(1, 3, 5),
    "2 images missing of the b = 1000 volumes, at slices 3, 4 of 7": lambda: without(
        9, 10, b_values=(0, 1000)
    ),
    "1 image missing of the b = 0 volumes, at slice 7 of 7": lambda: without(6, b_values=(0, 1000)),
    "1 image missing of the b = 1000 volumes": lambda: without(14, b_values=(0, 1000, 1000)),
    "not parallel": with_one_turned,
    "differ in the place of slice 1 of 7": lambda: joined((DATA, None), (-DATA[..., :1], None)),
    "several orientations": lambda: joined((DATA, None), (DATA, tilted(90, 0, 0))),
}


@either_form
@pytest.mark.parametrize("cause", BROKEN)
def test_a_series_that_is_not_whole_is_refused_with_its_cause(tmp_path, form, cause):
    with pytest.raises(ScanError, match=cause):
        opened(tmp_path, form(BROKEN[cause]()))


@pytest.mark.parametrize("index", [3, 6])
def test_a_slice_of_another_size_is_not_taken_for_a_localizer(tmp_path, index):
    images = slices(SeriesInstanceUID="1.9")
    images[index] = slices(DATA[:12], SeriesInstanceUID="1.9")[index]
    with pytest.raises(ScanError, match="of another size or tilt"):
        opened(tmp_path, images)


def test_volumes_that_nothing_tells_apart_are_refused(tmp_path):
    tags = {"SeriesInstanceUID": "1.9", "SOPInstanceUID": "1.2", "InstanceNumber": 1}
    with pytest.raises(ScanError, match="no number that tells"):
        opened(tmp_path, slices(DATA, **tags) + slices(-DATA, **tags))


def test_a_last_slice_that_has_lost_its_position_is_not_left_out(tmp_path):
    images = slices()
    del images[-1].ImagePositionPatient
    with pytest.raises(ScanError, match="does not state its position"):
        opened(tmp_path, images)


def test_a_mosaic_that_does_not_say_how_to_unpack_it_is_refused(tmp_path):
    images = slices(DATA[:, :16, :1], ImageType=["ORIGINAL", "PRIMARY", "M", "MOSAIC"])
    with pytest.raises(ScanError, match="mosaic that has lost the vendor's header"):
        opened(tmp_path, images)


@pytest.mark.parametrize("kept_bytes", [-100, 400, 140, 0])
def test_a_last_file_that_was_cut_short_is_named(tmp_path, kept_bytes):
    path = write(tmp_path, slices())[-1]
    path.write_bytes(path.read_bytes()[:kept_bytes])
    with pytest.raises(ScanError, match=rf"damaged DICOM file \({path.name}\)"):
        open_image(tmp_path)


def test_counts_tell_of_a_lost_end_or_volume(tmp_path):
    image = opened(tmp_path / "end", slices(ImagesInAcquisition=7)[:-2])
    assert image.warnings == [
        "series has 5 images and states 7, so the first or last may be missing"
    ]
    image = opened(tmp_path / "volume", without(*range(7, 14), b_values=(0, 1000, 1000)))
    assert image.warnings == ["series has numbers that skip 1 volume, which may be missing"]
