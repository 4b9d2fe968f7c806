"""A small oblique image, and how the tests of reading open it as a channel."""

import nibabel as nib
import numpy as np
from helpers import save
from scipy.spatial.transform import Rotation

from liftseg_med.errors import ScanError
from liftseg_med.io.images.channels import open_headers, read_channels
from liftseg_med.io.images.image import open_image
from liftseg_med.io.patients import Patient

DATA = np.arange(4 * 5 * 6, dtype=np.int16).reshape(4, 5, 6)
AFFINE = np.eye(4)
AFFINE[:3, :3] = Rotation.from_euler("xyz", [5, -8, 12], True).as_matrix() * [1, 2, 3]
AFFINE[:3, 3] = 10, -20, 30


def image(data=DATA, affine=AFFINE, kind=nib.Nifti1Image):
    return kind(data, affine)


def patched(path, data=DATA, **fields):
    """A file whose header has these fields, whatever nibabel would make of them."""
    content = save(path, data, AFFINE).read_bytes()
    header = nib.Nifti1Header(content[:348], check=False)
    for name, value in fields.items():
        header[name] = value
    path.write_bytes(header.binaryblock + content[348:])
    return path


def assert_clean(path):
    volume = open_image(path).read()
    np.testing.assert_allclose(volume.data, DATA.T, atol=1e-4)
    np.testing.assert_allclose(volume.grid.affine, AFFINE[:, [2, 1, 0, 3]], atol=1e-3)


def read(files, channels):
    images, problems = open_headers(Patient("p", files), channels)
    if problems:
        raise ScanError(" ".join(problems))
    warnings = []
    return read_channels(images, channels, warnings.append), warnings
