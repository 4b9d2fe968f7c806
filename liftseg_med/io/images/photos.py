"""PNG, JPEG and TIFF pictures, as volumes of one slice.

Pillow is imported where it is used, since most commands read no picture.
"""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from liftseg_med.colors import color_of_label, rgb
from liftseg_med.errors import ScanError
from liftseg_med.io.files import atomic

if TYPE_CHECKING:
    import PIL.Image

ENDINGS = (".png", ".jpg", ".jpeg", ".tif", ".tiff")
LOSSLESS = (".png", ".tif", ".tiff")
COLORS = ("red", "green", "blue")
MAX_PIXELS = 80_000_000


def is_picture(path: Path) -> bool:
    """Whether a file's name ends like that of a PNG, JPEG or TIFF."""
    return path.suffix.lower() in ENDINGS


def read_picture(path: Path) -> dict[str, np.ndarray]:
    """Read a picture, turned upright by its EXIF orientation as a viewer would show it.

    Returns:
        The gray values under "image", and the colors under "red", "green" and "blue". Each is
        float32, shaped (1, H, W), in the picture's own units, such as 0 to 255. For a gray
        picture all four are equal.

    Raises:
        ScanError: If the file is missing, unreadable or too large, or has several pages.
    """
    from PIL import Image, ImageOps

    try:
        with Image.open(path, formats=["PNG", "JPEG", "TIFF"]) as picture:
            if picture.width * picture.height > MAX_PIXELS:
                raise ScanError(f"{path} has over {MAX_PIXELS:,} pixels. Scale it down.")
            if picture.format == "TIFF" and getattr(picture, "n_frames", 1) > 1:
                raise ScanError(f"{path} holds several pages. Save one alone, or all as NIfTI.")
            bands = _gray_and_colors(ImageOps.exif_transpose(picture))
            return {name: np.asarray(band, np.float32)[np.newaxis] for name, band in bands.items()}
    except FileNotFoundError:
        raise ScanError(f"{path} does not exist. Correct the path.") from None
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        raise ScanError(f"{path} is no readable PNG, JPEG or TIFF. Save it again.") from None


def read_values(path: Path) -> np.ndarray:
    """As the gray values of `read_picture`, but of a picture with a palette its indices."""
    from PIL import Image, ImageOps

    gray = read_picture(path)["image"]
    with Image.open(path) as picture:
        has_palette = picture.mode == "P"
        return np.asarray(ImageOps.exif_transpose(picture))[np.newaxis] if has_palette else gray


def _gray_and_colors(picture: "PIL.Image.Image") -> dict[str, "PIL.Image.Image"]:
    """Split a picture into single bands, named as `read_picture` gives them."""
    # Pillow's gray modes are L for 8 bits, I and its variants for more, and F for floats.
    is_gray = picture.mode == "L" or picture.mode.startswith(("I", "F"))
    if is_gray:
        return dict.fromkeys(("image", *COLORS), picture)
    rgb = picture.convert("RGB")
    red, green, blue = rgb.split()
    return {"image": rgb.convert("F"), "red": red, "green": green, "blue": blue}


def write_label_picture(path: Path, labels: np.ndarray, class_count: int) -> None:
    """Write uint8 labels, shaped (H, W), with a palette so that a viewer shows their colors."""
    from PIL import Image

    palette = [0, 0, 0]
    for label in range(1, class_count + 1):
        palette.extend(rgb(color_of_label(label)))
    picture = Image.fromarray(labels)
    picture.putpalette(palette)
    with atomic(path) as partial:
        picture.save(partial)
