"""The parts that the page is made of."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from liftseg_med.colors import PALETTE, rgb
from liftseg_med.evaluation.metrics import compare
from liftseg_med.report.figure_files import paper_style, render_figure
from liftseg_med.report.slice_images import data_uri

METRICS = ("dice", "accuracy", "specificity", "recall", "precision")
TITLES = [metric.capitalize() for metric in METRICS]
LAMS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10)


@dataclass
class Experiment:
    title: str
    text: str
    pictures: list[list[tuple[str, str]]] = field(default_factory=list)  # rows of them
    charts: list[str] = field(default_factory=list)
    table: list[Sequence[Any]] = field(default_factory=list)  # its header first

    def best_dice(self, *cells: str) -> float:
        """Among the rows that begin with these cells."""
        column = self.table[0].index("Dice")
        return max(row[column] for row in self.table[1:] if tuple(row[: len(cells)]) == cells)


def shown(caption: str, image: np.ndarray) -> tuple[str, str]:
    """A gray or RGB picture with values from 0 to 1."""
    pixels = Image.fromarray((255 * np.clip(image, 0, 1)).astype(np.uint8)).convert("RGB")
    size = 300, round(300 * pixels.height / pixels.width)
    return caption, data_uri(np.asarray(pixels.resize(size, Image.Resampling.NEAREST)))


def painted(caption: str, labels: np.ndarray) -> tuple[str, str]:
    """Label 0 is black, and −1 white."""
    return shown(caption, np.array([(0, 0, 0), *map(rgb, PALETTE), (255, 255, 255)])[labels] / 255)


@paper_style()
def curves(lines: dict[str, tuple[Sequence, Sequence]], x_label: str, y_label: str) -> str:
    """Inline SVG, with a line for each pair of x and y values."""
    figure = Figure(figsize=(3.5, 2.4))
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    for name, (x, y) in lines.items():
        axes.plot(x, y, label=name)
    axes.legend()
    return render_figure(figure).html


def class_means(labels: np.ndarray, truth: np.ndarray) -> list[float]:
    """The paper's five metrics, each the mean over the truth's classes."""
    labels, truth = (np.array(one, ndmin=3) for one in (labels, truth))
    rows = [compare(labels == k, truth == k, (1, 1, 1)) for k in np.unique(truth)]
    return [
        float(np.mean([v for row in rows if (v := getattr(row, m)) is not None])) for m in METRICS
    ]


def tuned(method: Any, truth: np.ndarray) -> tuple[float, np.ndarray]:
    """The λ of the best Dice, and its labels. Every method gets the same values to choose from."""
    return max(((lam, method(lam)) for lam in LAMS), key=lambda t: class_means(t[1], truth)[0])
