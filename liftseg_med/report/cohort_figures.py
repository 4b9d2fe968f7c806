"""The cohort's figures, sized for one column of a journal. A point is a patient."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from liftseg_med.colors import NEUTRAL
from liftseg_med.report.figure_files import (
    Link,
    LinkedPoints,
    Rendered,
    paper_style,
    render_figure,
)
from liftseg_med.report.rendering import link_to, number, words

WIDTH_INCHES = 3.5
OUTLINE = "#1c2430"  # around each point, so that a yellow one shows on white
MARKERS = "osD^"  # by method
CAPTION_INCHES = 0.3  # for two lines
GOLDEN_RATIO = 0.618

Colors = Mapping[str, str]  # by region


@paper_style()
def dice_by_patient(scored: pd.DataFrame, colors: Colors) -> Rendered:
    """A row of points for each region and method, over a box from quartile to quartile.

    Args:
        scored: Rows of the metrics table that have a Dice, in the order to draw them in.
        colors: Of the regions. One that has none, as the mean, is gray.
    """
    return _strips(scored, "dice", "Dice", colors, limit=1)


@paper_style()
def volume_by_patient(rows: pd.DataFrame, colors: Colors, caption: str | None) -> Rendered:
    """As `dice_by_patient`, for volumes. The caption says which labels they are of."""
    largest = rows["volume_ml"].max() if len(rows) else 0
    return _strips(rows, "volume_ml", "Volume (ml)", colors, largest or 1, caption)


@paper_style()
def volume_agreement(scored: pd.DataFrame, colors: Colors) -> Rendered:
    """The automatic volume against the true one, in a panel for each region.

    Args:
        scored: Rows of the metrics table of one method, which have both volumes.
        colors: Of the regions.
    """
    by_region = scored.groupby("region", sort=False)
    columns = min(by_region.ngroups, 2 if by_region.ngroups == 4 else 3)
    rows = math.ceil(by_region.ngroups / columns)
    figure = Figure(figsize=(WIDTH_INCHES, rows * min(WIDTH_INCHES / columns, 2.6) + 0.35))
    figure.supxlabel("True volume (ml)", fontsize="medium")
    figure.supylabel("Automatic volume (ml)", fontsize="medium")

    points: LinkedPoints = []
    for index, (region, patients) in enumerate(by_region, start=1):
        axes = figure.add_subplot(rows, columns, index)
        true, found = patients["truth_volume_ml"], patients["volume_ml"]
        _frame_with_diagonal(axes, largest=max(true.max(), found.max()) or 1)
        axes.set_title(words(str(region)))
        plot = axes.scatter(true, found, **_point_style(colors[str(region)]))
        links = [
            Link(
                link_to(patient), f"{patient}: {found_ml:.1f} ml automatic, truly {true_ml:.1f} ml"
            )
            for patient, found_ml, true_ml in zip(patients["patient"], found, true, strict=True)
        ]
        points.append((plot, links))
    return render_figure(figure, points)


@paper_style()
def means_over_lambda(means: pd.DataFrame, y_label: str, colors: Colors) -> Rendered:
    """A line for each region. `means` has a row for each region, and a column for each λ."""
    figure = Figure(figsize=(WIDTH_INCHES, 2.7))
    axes = figure.add_subplot(xlabel="λ (mm)", ylabel=y_label)
    axes.grid()
    for region, values in means.iterrows():
        axes.plot(
            values.index,
            values.to_numpy(),
            label=words(str(region)),
            color=colors.get(str(region), NEUTRAL),
            marker="o",
            markersize=4,
            markeredgecolor=OUTLINE,
            markeredgewidth=0.4,
        )
    figure.legend(loc="outside lower center", ncols=3, columnspacing=1)
    return render_figure(figure)


def _strips(
    rows: pd.DataFrame,
    metric: str,
    label: str,
    colors: Colors,
    limit: float,
    caption: str | None = None,
) -> Rendered:
    """A row of points from 0 to `limit` for each region and method."""
    groups = rows.groupby(["region", "method"], sort=False)
    methods = list(rows["method"].unique())
    figure = Figure(figsize=(WIDTH_INCHES, 0.6 + 0.33 * max(groups.ngroups, 2)))
    axes = figure.add_subplot(xlabel=label, xlim=(-0.03 * limit, 1.03 * limit))
    axes.grid(axis="x")
    if caption:
        figure.supxlabel(caption, fontsize="small")
        figure.set_figheight(figure.get_figheight() + CAPTION_INCHES)

    points: LinkedPoints = []
    names = []
    for position, (_, patients) in enumerate(groups):
        region, method = patients["region"].iloc[0], patients["method"].iloc[0]
        names.append(words(region) if len(methods) == 1 else f"{words(region)}, {method}")
        values = patients[metric]
        _draw_box(axes, values, position)
        plot = axes.scatter(
            values,
            position + _spread(len(values)),
            marker=MARKERS[methods.index(method) % len(MARKERS)],
            **_point_style(colors.get(region, NEUTRAL)),
        )
        links = [
            Link(link_to(patient), f"{patient}: {number(value, metric)}")
            for patient, value in zip(patients["patient"], values, strict=True)
        ]
        points.append((plot, links))

    axes.set_yticks(range(len(names)), names)
    axes.tick_params(axis="y", length=0)
    axes.set_ylim(max(len(names), 1) - 0.5, -0.5)  # the first row on top
    return render_figure(figure, points)


def _draw_box(axes: Axes, values: pd.Series, position: int) -> None:
    """From the lower quartile to the upper, with a bar at the median."""
    lower, median, upper = values.quantile([0.25, 0.5, 0.75])
    axes.barh(position, upper - lower, left=lower, height=0.76, color="#d5dae1")
    axes.vlines(median, position - 0.38, position + 0.38, color=OUTLINE, linewidth=1.2)


def _spread(count: int) -> np.ndarray:
    """Offsets across a row. Steps of the golden ratio spread any number of points evenly."""
    return 0.56 * ((np.arange(count) * GOLDEN_RATIO + 0.5) % 1 - 0.5)


def _frame_with_diagonal(axes: Axes, largest: float) -> None:
    span = (-0.04 * largest, 1.06 * largest)
    axes.set(xlim=span, ylim=span, aspect="equal")
    axes.locator_params(nbins=3)
    axes.tick_params(labelsize="small")
    axes.plot(span, span, color=NEUTRAL, linewidth=0.8, zorder=0)


def _point_style(color: str) -> dict[str, Any]:
    return {"s": 13, "color": color, "edgecolor": OUTLINE, "linewidth": 0.35, "zorder": 3}
