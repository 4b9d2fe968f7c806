"""PNG, JPEG and TIFF pictures, as volumes of one slice."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from liftseg_med.errors import ScanError
from liftseg_med.io.files import atomic

ENDINGS = (".png", ".jpg", ".jpeg", ".tif", ".tiff")
LOSSLESS = (".png", ".tif", ".tiff")
COLORS = ("red", "green", "blue")
MAX_PIXELS = 80_000_000


def is_picture(path: Path) -> bool:
    return path.suffix.lower() in ENDINGS


def read_picture(path: Path) -> dict[str, np.ndarray]:
    """The gray values as "image", and "red", "green" and "blue", each shaped (1, H, W).

    The picture is turned upright as a viewer would, and keeps its own units, such as 0 to 255.
    """
    from PIL import Image, ImageOps

    try:
        with Image.open(path, formats=["PNG", "JPEG", "TIFF"]) as opened:
            if opened.width * opened.height > MAX_PIXELS:
                raise ScanError(f"{path} has over {MAX_PIXELS:,} pixels. Scale it down.")
            if opened.format == "TIFF" and getattr(opened, "n_frames", 1) > 1:
                raise ScanError(f"{path} holds several pages. Save one alone, or all as NIfTI.")
            picture = ImageOps.exif_transpose(opened)
            if not picture.mode.startswith(("I", "F")) and picture.mode != "L":
                picture = picture.convert("RGB")
            colors = [picture] * 3 if picture.mode != "RGB" else picture.split()
            planes = [picture.convert("F") if picture.mode == "RGB" else picture, *colors]
            arrays = [np.asarray(plane, np.float32)[None] for plane in planes]
    except FileNotFoundError:
        raise ScanError(f"{path} does not exist. Correct the path.") from None
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        raise ScanError(f"{path} is no readable PNG, JPEG or TIFF. Save it again.") from None
    return dict(zip(("image", *COLORS), arrays, strict=True))


def write_label_picture(path: Path, labels: np.ndarray, colors: Sequence[tuple[int, ...]]) -> None:
    """A picture whose values are the labels, with a palette so that a viewer shows them."""
    from PIL import Image

    picture = Image.fromarray(labels)
    picture.putpalette([0, 0, 0, *(part for color in colors for part in color)])
    with atomic(path) as partial:
        picture.save(partial)
