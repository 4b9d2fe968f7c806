"""What a lifting is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from liftseg_med.morphology import Spacing
from liftseg_med.records.window_log import Histogram, UsedWindow
from liftseg_med.settings.sections import Window

HISTOGRAM_BINS = 80
HISTOGRAM_SAMPLES = 50_000


@dataclass(frozen=True)
class LiftingLog:
    """The user's windows going into a lifting, and what the lifting notes while it runs."""

    user_windows: Mapping[str, Window] = field(default_factory=dict)
    used_windows: dict[str, UsedWindow] = field(default_factory=dict)
    histograms: dict[str, Histogram] = field(default_factory=dict)  # of each window's image
    warnings: list[str] = field(default_factory=list)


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
    _log: LiftingLog = field(default_factory=LiftingLog)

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
        user = self._log.user_windows.get(name)
        if user:
            low, high, unit, invert = user.low, user.high, user.unit, user.invert
        values = image[np.isfinite(image)]
        if unit == "percentile":
            low, high = np.percentile(values, [low, high]).tolist()

        set_by: Literal["user", "lifting"] = "user" if user else "lifting"
        self._log.used_windows[name] = UsedWindow(float(low), float(high), bool(invert), set_by)
        self._log.histograms[name] = _histogram(values, low, high)
        feature = ramp(image, low, high)
        return np.nan_to_num(1 - feature if invert else feature, copy=False)

    def warn(self, message: str) -> None:
        """Put a warning in the patient's log, report and row of status.tsv."""
        self._log.warnings.append(str(message))


def ramp(image: np.ndarray, low: float, high: float) -> np.ndarray:
    """0 up to `low`, 1 from `high` on, and linear between."""
    scaled = (np.asarray(image, np.float32) - float(low)) / max(float(high - low), 1e-30)
    return scaled.clip(0, 1, out=scaled)


def _histogram(values: np.ndarray, low: float, high: float) -> Histogram:
    """Of an even sample of the values, over a range that holds nearly all and the window too."""
    step = len(values) // HISTOGRAM_SAMPLES + 1
    sample = values[::step].astype(float)
    darkest, brightest = np.percentile(np.append(sample, [low, high]), [0.1, 99.95])
    span = min(darkest, low), max(brightest, high)
    counts, edges = np.histogram(sample, HISTOGRAM_BINS, span)
    return Histogram(float(edges[0]), float(edges[-1]), counts.tolist())
