"""The page that compares values of λ."""

from collections.abc import Mapping, Sequence
from typing import Any

from liftseg_med.report import charts
from liftseg_med.report.pages import TITLES, number, render, words

CAVEAT = (
    "A λ chosen on these patients flatters their score. Report it on other patients, or call "
    "these development figures."
)

Row = Mapping[str, Any]


def table(lams: Sequence[float], summary: Sequence[Row]) -> tuple[str, list[list[str]]]:
    """Its title, and a row a region: Dice, or the volumes where there is no truth."""
    metric, series = _series(summary)
    rows = [
        [name, *(number(means.get(lam), metric) for lam in lams)] for name, means in series.items()
    ]
    count = max(line[f"{metric}_n"] for line in summary)
    return f"Mean {TITLES[metric]}, n = {count}", rows


def page(
    lams: Sequence[float],
    summary: Sequence[Row],
    strips: Mapping[str, Sequence[str]],
    classes: Sequence[str],
    done: int,
    left_out: int,
) -> str:
    title, rows = table(lams, summary)
    series = {
        words(name): ([*means], [*means.values()]) for name, means in _series(summary)[1].items()
    }
    chart = charts.curves(series, "λ (mm)", title, dots=True)
    facts = {"title": title, "rows": rows, "chart": chart, "done": done, "left_out": left_out}
    return render("sweep.html", lams=lams, strips=strips, classes=classes, caveat=CAVEAT, **facts)


def _series(summary: Sequence[Row]) -> tuple[str, dict[str, dict[float, float]]]:
    metric = "dice" if any(line["dice_n"] for line in summary) else "volume_ml"
    series = dict[str, dict[float, float]]()
    for line in summary:
        if line[f"{metric}_n"]:
            series.setdefault(line["region"], {})[line["lam"]] = line[f"{metric}_mean"]
    return metric, series
