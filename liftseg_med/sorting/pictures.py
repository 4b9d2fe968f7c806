"""A slice as a small picture."""

import base64
import io

import numpy as np
from PIL import Image

SIDE = 176  # pixels


def upright(pixels: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """A slice as a radiologist sees it, scaled to fit the picture.

    Args:
        pixels: By (column, row).
        affine: From that index to LPS+ mm, in which the left, the back and the top are high.
    """
    axes = affine[:3, :2] * [[1], [1], [-1]]  # now all run rightward or downward on the screen
    nearest = np.abs(axes).argmax(axis=0)
    flipped = np.flip(pixels, tuple(axis for axis in (0, 1) if axes[nearest[axis], axis] < 0))
    lengths = np.linalg.norm(axes, axis=0) * pixels.shape
    if nearest[0] > nearest[1]:
        flipped, lengths = flipped.T, lengths[::-1]
    scale = min(SIDE, max(pixels.shape)) / lengths.max()
    width, height = np.maximum(lengths * scale, 1).round().astype(int).tolist()
    image = Image.fromarray(np.nan_to_num(np.ascontiguousarray(flipped.T, np.float32)))
    return np.asarray(image.resize((width, height), Image.Resampling.BILINEAR))


def as_data_url(pixels: np.ndarray) -> str:
    darkest, brightest = pixels.min(), np.sort(pixels[::2, ::2], axis=None)[-1 - pixels.size // 800]
    gray = (pixels - darkest) * (255 / max(brightest - darkest, 1e-9))
    content = io.BytesIO()
    Image.fromarray(gray.clip(0, 255).astype(np.uint8)).save(content, "JPEG", quality=80)
    return f"data:image/jpeg;base64,{base64.b64encode(content.getvalue()).decode()}"
