"""Axial slices with true aspect, the front at the top and the patient's left on the right."""

import base64
import io
from collections.abc import Sequence

import numpy as np
from PIL import Image

from liftseg_med.colors import FALSE_NEGATIVE, FALSE_POSITIVE, color_of, rgb

SIZE = 320  # pixels along the longer side
WHITE = (255, 255, 255)
CHECKER = 40  # pixels


def to_gray(volume: np.ndarray, brain: np.ndarray) -> np.ndarray:
    """8-bit, scaled by the brain's intensities."""
    values = volume[brain][::5]
    values = np.append(values[np.isfinite(values)], 0)
    low, high = np.percentile(values, [0.5, 99.8])
    low = low - 0.15 * (high - low) if low < 0 else max(low - 0.15 * (high - low), 0)
    scaled = (volume - np.float32(low)) * np.float32(255 / (high - low or 1))
    scaled[(volume == 0) & ~brain] = 0
    return np.fmin(np.fmax(scaled, 0), 255).astype(np.uint8)


def richest_slice(labels: np.ndarray, brain: np.ndarray) -> int:
    """The slice that shows most of the most classes, or else most of the brain."""
    if not labels.any():
        return int(np.count_nonzero(brain, axis=(1, 2)).argmax())
    areas = [np.count_nonzero(labels == k, axis=(1, 2)) for k in range(1, labels.max() + 1)]
    return int(np.sqrt(areas).sum(axis=0).argmax())


def slices_through(mask: np.ndarray, count: int) -> list[int]:
    """Slices spread evenly over where the mask is."""
    present = np.flatnonzero(mask.any(axis=(1, 2)))
    return sorted({int(present[int((i + 0.5) / count * len(present))]) for i in range(count)})


def plain(gray: np.ndarray, spacing: Sequence[float], size: int = SIZE) -> np.ndarray:
    """An RGB picture of a slice."""
    return np.stack([_scaled(gray, spacing, size, Image.Resampling.BILINEAR)] * 3, axis=-1)


def overlay(
    gray: np.ndarray,
    labels: np.ndarray,
    spacing: Sequence[float],
    truth: np.ndarray | None = None,
    size: int = SIZE,
) -> np.ndarray:
    """Each class tinted and outlined, and the truth's outline in white."""
    picture, classes = plain(gray, spacing, size), _scaled(labels, spacing, size)
    for label in np.unique(classes[classes > 0]).tolist():
        color = rgb(color_of(label - 1))
        _tint(picture, classes == label, color, 0.3)
        picture[_edge(classes == label)] = color
    if truth is not None:
        picture[_edge(_scaled(truth, spacing, size) > 0)] = WHITE
    return picture


def errors(
    gray: np.ndarray, ours: np.ndarray, truth: np.ndarray, spacing: Sequence[float]
) -> np.ndarray:
    picture = plain(gray, spacing)
    found, true = (_scaled(mask, spacing, SIZE) > 0 for mask in (ours, truth))
    _tint(picture, found & ~true, rgb(FALSE_POSITIVE), 0.9)
    _tint(picture, true & ~found, rgb(FALSE_NEGATIVE), 0.9)
    return picture


def outlined(gray: np.ndarray, mask: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    picture, inside = plain(gray, spacing), _scaled(mask, spacing, SIZE) > 0
    edge = _edge(inside)
    picture[edge | _edge(inside & ~edge)] = rgb(color_of(1))
    return picture


def checkerboard(one: np.ndarray, other: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    first, second = plain(one, spacing), plain(other, spacing)
    rows, columns = np.indices(first.shape[:2]) // CHECKER
    return np.where(np.expand_dims((rows + columns) % 2, -1), second, first)


def jpeg(picture: np.ndarray, quality: int = 80) -> bytes:
    buffer = io.BytesIO()
    Image.fromarray(picture).save(buffer, "JPEG", quality=quality, subsampling=0)
    return buffer.getvalue()


def data_uri(picture: np.ndarray | bytes) -> str:
    content = picture if isinstance(picture, bytes) else jpeg(picture)
    return f"data:image/jpeg;base64,{base64.b64encode(content).decode()}"


def _scaled(
    image: np.ndarray,
    spacing: Sequence[float],
    size: int,
    resampling: Image.Resampling = Image.Resampling.NEAREST,
) -> np.ndarray:
    extent = np.multiply(image.shape, spacing)
    height, width = np.maximum(np.rint(extent * size / extent.max()), 1).astype(int).tolist()
    turned = np.ascontiguousarray(image[::-1, ::-1], np.uint8)  # axes run to the front and right
    return np.array(Image.fromarray(turned).resize((width, height), resampling))


def _edge(mask: np.ndarray) -> np.ndarray:
    around = np.pad(mask, 1)
    return mask & ~(around[:-2, 1:-1] & around[2:, 1:-1] & around[1:-1, :-2] & around[1:-1, 2:])


def _tint(picture: np.ndarray, where: np.ndarray, color: tuple[int, ...], share: float) -> None:
    picture[where] = (1 - share) * picture[where] + share * np.array(color)
