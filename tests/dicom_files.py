"""DICOM series as scanners write them, made by pydicom from an array and its NIfTI affine."""

import copy

import numpy as np
import pydicom
from pydicom.uid import EnhancedMRImageStorage, ExplicitVRLittleEndian, MRImageStorage, generate_uid
from scipy.spatial.transform import Rotation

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


def siemens_b_value(image, b_value):
    image.private_block(0x0019, "SIEMENS MR HEADER", create=True).add_new(0x0C, "IS", b_value)


def slices(data=DATA, affine=None, b_values=(None,), note_b=siemens_b_value, **tags):
    """A classic image for each b-value and slice, in that order."""
    lps = np.diag([-1, -1, 1, 1]) @ (tilted(0, 0, 0) if affine is None else affine)
    sizes = np.linalg.norm(lps[:3, :3], axis=0)
    data = data.reshape(*data.shape[:3], -1)
    series_id, images = generate_uid(), []
    for t, k in np.ndindex(len(b_values), data.shape[2]):
        one = pydicom.Dataset()
        one.file_meta = pydicom.dataset.FileMetaDataset()
        one.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        one.set_pixel_data(np.ascontiguousarray(data[:, :, k, t].T), "MONOCHROME2", 16)
        one.SOPClassUID = MRImageStorage
        one.StudyInstanceUID, one.SeriesInstanceUID = "1.2.3", series_id
        one.StudyDate, one.StudyTime, one.Modality = "20200102", "101010", "MR"
        one.Manufacturer, one.ImageType = "SIEMENS", ["ORIGINAL", "PRIMARY", "M"]
        one.SeriesNumber, one.InstanceNumber = 1, len(images) + 1
        one.ImageOrientationPatient = (lps[:3, :2] / sizes[:2]).T.ravel().round(6).tolist()
        one.ImagePositionPatient = (lps @ [0, 0, k, 1])[:3].round(4).tolist()
        one.PixelSpacing, one.SliceThickness = sizes[1::-1].round(6).tolist(), round(sizes[2], 4)
        if b_values[t] is not None:
            note_b(one, b_values[t])
            one.AcquisitionNumber = t + 1
        one.update(IDENTITY | tags)
        images.append(one)
    return images


def write(folder, images):
    """Under names in no order. Gives the paths in the order of the images."""
    folder.mkdir(parents=True, exist_ok=True)
    first = len(list(folder.iterdir()))
    order = np.random.default_rng(1).permutation(len(images)) + first
    paths = [folder / f"IM{number:04}" for number in order]
    for image, path in zip(images, paths, strict=True):
        image.save_as(path, enforce_file_format=True)
    return paths


def write_series(folder, *arguments, **tags):
    return write(folder, slices(*arguments, **tags))


def item(**tags):
    dataset = pydicom.Dataset()
    dataset.update(tags)
    return [dataset]


def enhanced(images):
    """The slices, in their order, as the frames of one Enhanced MR image."""
    one = copy.deepcopy(images[0])
    one.SOPClassUID, one.NumberOfFrames = EnhancedMRImageStorage, len(images)
    measures = item(PixelSpacing=one.PixelSpacing, SliceThickness=one.SliceThickness)
    one.SharedFunctionalGroupsSequence = item(PixelMeasuresSequence=measures)
    one.PerFrameFunctionalGroupsSequence = []
    for image in images:
        (groups,) = item(
            PlanePositionSequence=item(ImagePositionPatient=image.ImagePositionPatient),
            PlaneOrientationSequence=item(ImageOrientationPatient=image.ImageOrientationPatient),
        )
        if 0x0019100C in image:
            groups.MRDiffusionSequence = item(DiffusionBValue=float(image[0x0019100C].value))
        one.PerFrameFunctionalGroupsSequence.append(groups)
    del one.PixelSpacing, one.SliceThickness, one.ImageOrientationPatient, one.ImagePositionPatient
    one.remove_private_tags()
    one.PixelData = b"".join(image.PixelData for image in images)
    return one
