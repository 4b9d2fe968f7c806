"""Charts as inline SVG: small, sharp at any width, with points that are links."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from liftseg_med.colors import INKS

WIDTH, HEIGHT = 360, 230
TOP, RIGHT, BOTTOM = 10, 14, 40
Range = tuple[float, float]


class Point(NamedTuple):
    x: float
    y: float
    title: str
    link: str


class Chart:
    """A frame with ticks, to which marks are added in the data's units."""

    def __init__(
        self, x: Range, y: Range, x_label: str, y_label: str, left: int = 52, height: int = HEIGHT
    ) -> None:
        self._x, self._y = ((low, high if high > low else low + 1) for low, high in (x, y))
        self._left, self._height, self._floor = left, height, height - BOTTOM
        self._label = f"{y_label} against {x_label}" if y_label else x_label
        self._parts = list[Markup]()
        for tick in _ticks(*self._x):
            self.line([tick, tick], self._y, kind="grid")
            self._text(self.x(tick), self._floor + 15, _short(tick), "middle")
        self._text((left + WIDTH - RIGHT) / 2, height - 6, x_label, "middle")
        if y_label:
            for tick in _ticks(*self._y):
                self.line(self._x, [tick, tick], kind="grid")
                self.row_label(tick, _short(tick))
            turned = '<text transform="rotate(-90)" x="{}" y="11" text-anchor="middle">{}</text>'
            self._add(turned, -(TOP + self._floor) / 2, y_label)

    def x(self, value: float) -> float:
        return round(float(np.interp(value, self._x, [self._left, WIDTH - RIGHT])), 1)

    def y(self, value: float) -> float:
        return round(float(np.interp(value, self._y, [self._floor, TOP])), 1)

    def line(
        self, xs: Sequence[float], ys: Sequence[float], ink: str = "", kind: str = "line"
    ) -> None:
        points = " ".join(f"{self.x(x)},{self.y(y)}" for x, y in zip(xs, ys, strict=True))
        self._add('<polyline class="{}" color="{}" points="{}"/>', kind, ink or INKS[0], points)

    def dot(self, point: Point, ink: str) -> None:
        circle = Markup('<circle cx="{}" cy="{}" r="3.6" fill="{}"><title>{}</title></circle>')
        circle = circle.format(self.x(point.x), self.y(point.y), ink, point.title)
        self._parts.append(
            Markup('<a href="{}">{}</a>').format(point.link, circle) if point.link else circle
        )

    def row_label(self, y: float, text: str) -> None:
        self._text(self._left - 6, self.y(y) + 4, text, "end")

    def svg(self, legend: Mapping[str, str] | None = None) -> Markup:
        key = Markup('<span><i style="background:{}"></i>{}</span>')
        keys = Markup("").join(key.format(ink, name) for name, ink in (legend or {}).items())
        frame = Markup('<svg class="chart" viewBox="0 0 {} {}" aria-label="{}">{}</svg>')
        drawing = frame.format(WIDTH, self._height, self._label, Markup("").join(self._parts))
        return drawing + (Markup('<div class="legend">{}</div>').format(keys) if keys else "")

    def _text(self, x: float, y: float, text: str, anchor: str) -> None:
        self._add('<text x="{}" y="{}" text-anchor="{}">{}</text>', x, y, anchor, text)

    def _add(self, element: str, *values: object) -> None:
        self._parts.append(Markup(element).format(*values))


def curves(
    series: Mapping[str, tuple[Sequence[float], Sequence[float]]],
    x_label: str,
    y_label: str,
    dots: bool = False,
) -> Markup:
    xs, ys = (np.concatenate(axis) for axis in zip(*series.values(), strict=True))
    margin = 0.06 * (np.ptp(ys) or 1)
    low = max(ys.min() - margin, 0) if ys.min() >= 0 else ys.min() - margin
    chart = Chart((xs.min(), xs.max()), (low, ys.max() + margin), x_label, y_label, left=58)
    inks = {name: INKS[i % len(INKS)] for i, name in enumerate(series)}
    for name, (x, y) in series.items():
        chart.line(x, y, inks[name])
        for one, other in zip(x, y, strict=True) if dots or len(x) == 1 else ():
            chart.dot(Point(one, other, f"{name}: {other:.3f} at {one:g}", ""), inks[name])
    return chart.svg(inks if len(series) > 1 else None)


def histogram(
    counts: Mapping[str, Sequence[int]], span: Range, x_label: str, window: Mapping | None = None
) -> Markup:
    """Counts on a log scale, since a lesion is a small part of a brain, and the window's ramp."""
    top = math.log10(max(*(max(c) for c in counts.values()), 1) + 1) * 1.05
    chart = Chart(span, (0, top), x_label, "log₁₀ voxels", left=40, height=180)
    inks = dict(zip(counts, ("#8a94a0", INKS[0]), strict=False))
    for name, heights in counts.items():
        edges = np.linspace(*span, len(heights) + 1).repeat(2)
        chart.line(
            edges.tolist(), [0, *np.log10(np.add(heights, 1)).repeat(2), 0], inks[name], "area"
        )
    if window:
        ramp = [top, top, 0, 0] if window["invert"] else [0, 0, top, top]
        chart.line([span[0], window["low"], window["high"], span[1]], ramp, INKS[1])
        inks[f"window {window['low']:.3g} to {window['high']:.3g}"] = INKS[1]
    return chart.svg(inks)


def strips(groups: Mapping[str, Sequence[Point]], x_label: str, inks: Sequence[str]) -> Markup:
    """A row of values from 0 to 1 for each group, over the span of its quartiles and its median."""
    rows, left = len(groups), min(12 + round(6.3 * max(map(len, groups))), 170)
    chart = Chart((0, 1), (0, rows), x_label, "", left, height=TOP + BOTTOM + 36 * rows)
    for row, (name, points) in enumerate(groups.items()):
        y = rows - row - 0.5
        low, median, high = np.percentile([point.x for point in points], [25, 50, 75])
        chart.row_label(y, name)
        chart.line([low, high, high, low], [y - 0.38] * 2 + [y + 0.38] * 2, "#8a94a0", "area")
        for i, point in enumerate(points):  # the golden ratio spreads any number of them evenly
            chart.dot(point._replace(y=y + 0.56 * ((i * 0.618 + 0.5) % 1 - 0.5)), inks[row])
        chart.line([median, median], [y - 0.38, y + 0.38], "#1c2430")
    return chart.svg()


def scatter(series: Mapping[str, Sequence[Point]], x_label: str, y_label: str) -> Markup:
    """With the diagonal on which the two agree."""
    most = 1.05 * max(max(p.x, p.y) for points in series.values() for p in points) or 1
    chart = Chart((0, most), (0, most), x_label, y_label, height=300)
    chart.line([0, most], [0, most], "#8a94a0")
    inks = {name: INKS[i % len(INKS)] for i, name in enumerate(series)}
    for name, points in series.items():
        for point in points:
            chart.dot(point, inks[name])
    return chart.svg(inks)


def _ticks(low: float, high: float) -> list[float]:
    power = 10 ** math.floor(math.log10((high - low) / 6))
    step = next(power * m for m in (1, 2, 5, 10) if power * m >= (high - low) / 6)
    return [i * step for i in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]


def _short(value: float) -> str:
    return f"{value / 1000:g}k" if abs(value) >= 10_000 else f"{value:g}"
