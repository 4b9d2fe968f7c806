"""The paper's liftings for pictures: Gabor banks, color thresholds and the complement.

Each takes arrays whose last two axes are rows and columns, and gives a map in [0, 1].
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage


def gabor_map(
    image: ArrayLike, bank: Sequence[tuple[float, float]], smooth: float = 0
) -> np.ndarray:
    """The sum of Gabor magnitudes, smoothed, and scaled to span 0 to 1.

    Args:
        image: Shaped (H, W), or (D, H, W) to filter slice by slice. NaN gives 0.
        bank: Pairs of angle in degrees and frequency in cycles a pixel, as in scikit-image:
            0 degrees answers to stripes that run down the picture.
        smooth: σ of a Gaussian in pixels. About the texture's period evens its response out.

    Returns:
        A map in [0, 1], shaped like the image.

    Raises:
        ValueError: For an image of under two axes, or an empty bank.
    """
    from scipy.signal import fftconvolve
    from skimage.filters import gabor_kernel

    pixels = np.asarray(image, np.float32)
    if pixels.ndim < 2 or not len(bank):
        raise ValueError("gabor_map needs an image of two or more axes and at least one filter")
    known = np.isfinite(pixels)
    # Centered, so that the filters answer to texture and not to brightness.
    pixels = np.where(known, pixels - pixels[known].mean(), 0)
    total = np.zeros(pixels.shape, np.float32)
    for degrees, frequency in bank:
        kernel = gabor_kernel(frequency, np.radians(degrees), dtype=np.complex64)
        margins = [(n // 2, n // 2) for n in kernel.shape]
        for index in np.ndindex(pixels.shape[:-2]):
            padded = np.pad(pixels[index], margins, mode="symmetric")
            total[index] += np.abs(fftconvolve(padded, kernel, mode="valid"))
    total = _smoothed(total, smooth)
    low, high = total[known].min(), total[known].max()
    span = high - low or 1  # a flat response gives 0
    return np.where(known, (total - low) / span, 0)


def color_map(
    channels: Sequence[ArrayLike], ranges: Sequence[tuple[float, float]], smooth: float = 0
) -> np.ndarray:
    """1 where every channel lies within its range, and else 0.

    Args:
        channels: Images of one shape, (H, W) or (D, H, W), such as red, green and blue.
        ranges: A (low, high) for each channel, in its own unit. Both ends are included.
        smooth: σ of a Gaussian in pixels, which blurs the result within slices.

    Returns:
        A float32 map in [0, 1], shaped like one channel.

    >>> color_map([[[240, 10]]], [(230, 255)]).tolist()
    [[1.0, 0.0]]
    """
    inside = [
        np.greater_equal(channel, low) & np.less_equal(channel, high)
        for channel, (low, high) in zip(channels, ranges, strict=True)
    ]
    return _smoothed(np.all(inside, axis=0), smooth).clip(0, 1)


def complement_map(maps: Sequence[ArrayLike], smooth: float = 0) -> np.ndarray:
    """1 minus the sum of the maps, and at least 0: bright where no other class is.

    Args:
        maps: The other classes' maps in [0, 1], of one shape, (H, W) or (D, H, W).
        smooth: σ of a Gaussian in pixels, which blurs the result within slices.

    Returns:
        A float32 map in [0, 1], shaped like one of the maps.
    """
    remainder = (1 - np.asarray(maps, np.float32).sum(axis=0)).clip(min=0)
    return _smoothed(remainder, smooth).clip(0, 1)


def _smoothed(image: np.ndarray, sigma: float) -> np.ndarray:
    return ndimage.gaussian_filter(image.astype(np.float32), sigma, axes=(-2, -1))
