"""What a lifting is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from liftseg_med.morphology import Spacing

HISTOGRAM_BINS = 80


@dataclass(frozen=True)
class Scan:
    """One patient's aligned channels, cropped to the brain. It holds no id and no truth.

    Array axes run toward the top, the front and the patient's right.

    Attributes:
        channels: float32 volumes by name; NaN outside the brain and where a channel ends.
        brain: The brain mask.
        spacing: Voxel sizes in mm along the three axes.
    """

    channels: Mapping[str, np.ndarray]
    brain: np.ndarray
    spacing: Spacing
    _user_windows: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    _used_windows: dict[str, dict[str, Any]] = field(default_factory=dict)
    _warnings: list[str] = field(default_factory=list)

    def window(
        self,
        name: str,
        image: np.ndarray,
        low: float,
        high: float,
        *,
        unit: Literal["absolute", "percentile"] = "absolute",
        invert: bool = False,
    ) -> np.ndarray:
        """Map `low` to 0 and `high` to 1, linearly, clipping beyond. NaN gives 0.

        The setting ``windows.<name>`` replaces these arguments, and the window that was used
        goes into the provenance and the report. Percentiles leave NaN out, and so the air.
        """
        if user := self._user_windows.get(name):
            low, high, unit, invert = (user[key] for key in ("low", "high", "unit", "invert"))
        values = image[np.isfinite(image)]
        if unit == "percentile":
            low, high = np.percentile(values, [low, high]).tolist()
        self._used_windows[name] = {
            "low": float(low),
            "high": float(high),
            "invert": invert,
            "set_by": "user" if user else "lifting",
            "histogram": _histogram(values, low, high),
        }
        feature = ramp(image, low, high)
        return np.nan_to_num(1 - feature if invert else feature, copy=False)

    def warn(self, message: str) -> None:
        """Put a doubt in the patient's log, report and row of status.tsv."""
        self._warnings.append(message)


def ramp(image: np.ndarray, low: float, high: float) -> np.ndarray:
    """0 up to `low`, 1 from `high` on, and linear between."""
    scaled = (np.asarray(image, np.float32) - float(low)) / max(float(high - low), 1e-30)
    return scaled.clip(0, 1, out=scaled)


def _histogram(values: np.ndarray, low: float, high: float) -> dict[str, Any]:
    values = np.append(values[:: len(values) // 50_000 + 1], [low, high]).astype(float)
    first, last = np.percentile(values, [0.1, 99.95])
    counts, edges = np.histogram(values[:-2], HISTOGRAM_BINS, (min(first, low), max(last, high)))
    return {"from": float(edges[0]), "to": float(edges[-1]), "counts": counts.tolist()}
