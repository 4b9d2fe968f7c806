"""Units and missing geometry in MetaImage and NRRD headers."""

import numpy as np
import pytest

from liftseg_med.errors import ScanError
from liftseg_med.io.images.image import open_image

DATA = np.arange(4 * 5 * 6, dtype=np.int16).reshape(4, 5, 6)
NRRD = "NRRD0004\ntype: short\ndimension: 3\nsizes: 4 5 6\nendian: little\nencoding: raw\n{}\n"
META = "NDims = 3\nDimSize = 4 5 6\nElementType = MET_SHORT\n{}ElementDataFile = LOCAL\n"
IN_SPACE = "space: {}\nspace directions: (1,0,0) (0,2,0) (0,0,3)\nspace origin: (1,1,1)\n".format
MATRIX = "ElementSpacing = 1 2 3\nTransformMatrix = 1 0 0 0 1 0 0 0 1\n"


def with_text_header(folder, template, fields):
    (folder / "scan").write_bytes(template.format(fields).encode() + DATA.tobytes(order="F"))
    return open_image(folder / "scan")


@pytest.mark.parametrize(
    ("template", "fields", "voxel_mm3", "warnings"),
    [
        (NRRD, IN_SPACE("left-posterior-superior"), 6, []),
        (NRRD, IN_SPACE("RAS") + 'space units: "cm" "cm" "cm"\n', 6e3, []),
        (NRRD, IN_SPACE("LPS") + 'space units: "m" "m" "m"\n', 6e9, []),
        (NRRD, IN_SPACE("scanner-xyz"), 6, ["orientation"]),
        (NRRD, 'spacings: 1e3 2e3 3e3\nunits: "microns" "um" "um"\n', 6, ["orientation"]),
        (NRRD, "", 1, ["voxel size", "orientation"]),
        (META, MATRIX, 6, []),
        (META, MATRIX + "DistanceUnits = cm\n", 6e3, []),
        (META, "ElementSize = 1 2 3\nAnatomicalOrientation = RAI\n", 6, []),
        (META, "ElementSpacing = 1 2 3\nAnatomicalOrientation = LPI\n", 6, ["orientation"]),
        (META, "", 1, ["voxel size", "orientation"]),
    ],
)
def test_nrrd_and_metaimage_state_units_or_lack_geometry(
    tmp_path, template, fields, voxel_mm3, warnings
):
    opened = with_text_header(tmp_path, template, fields)
    assert opened.grid.voxel_ml * 1000 == pytest.approx(voxel_mm3)
    assert [warning.split(",")[0] for warning in opened.warnings] == [
        f"scan states no {what}" for what in warnings
    ]


@pytest.mark.parametrize(
    ("template", "fields", "cause"),
    [
        (NRRD, IN_SPACE("LPS") + 'space units: "ell" "ell" "ell"\n', "unknown unit 'ell'"),
        (META, "ElementSpacing = 1 2 0\n", "zero or invalid voxel size"),
    ],
)
def test_nrrd_and_metaimage_without_a_usable_size_are_refused(tmp_path, template, fields, cause):
    with pytest.raises(ScanError, match=cause):
        with_text_header(tmp_path, template, fields)
