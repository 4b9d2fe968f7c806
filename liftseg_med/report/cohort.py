"""The cohort's page."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from liftseg_med.colors import INKS
from liftseg_med.report import charts
from liftseg_med.report.charts import Point
from liftseg_med.report.pages import TITLES, link_to, number, render, words

PAPER_METRICS = ("dice", "accuracy", "specificity", "recall", "precision")
MOST_POINTS = 5000  # patients in a chart; of more, an even sample is drawn

Row = Mapping[str, Any]


class Entry(NamedTuple):
    """A patient's line in the table."""

    id: str
    state: str  # failed, doubtful or ok
    message: str
    thumbnail: str | None
    rows: Sequence[Row]


def page(
    name: str, entries: Sequence[Entry], summary: Sequence[Row], paragraph: str, lead: str
) -> str:
    """`summary` has each metric's statistics and interval. `lead` is the region to sort by."""
    methods = [*dict.fromkeys(line["method"] for line in summary)]
    regions = [*dict.fromkeys(line["region"] for line in summary)]
    scored = [line for line in summary if line["dice_n"]]
    table = [
        (entry, {row["region"]: row for row in entry.rows if row["method"] == methods[0]})
        for entry in entries
    ]

    def urgency(line: tuple[Entry, dict[str, Row]]) -> tuple[int, float]:
        state = ("failed", "doubtful", "ok").index(line[0].state)
        return state, line[1].get(lead, {}).get("dice", 2)

    drawn = entries[:: len(entries) // (MOST_POINTS + 1) + 1]
    rows = [row for entry in drawn for row in entry.rows if row.get("dice") is not None]
    return render(
        "cohort.html",
        name=name,
        counts={
            state: sum(e.state == state for e in entries) for state in ("ok", "doubtful", "failed")
        },
        summary=summary,
        scored=scored,
        metrics=(*PAPER_METRICS, "hd95_mm"),
        latex=latex(scored),
        sampled=len(drawn) < len(entries),
        dice_chart=_dice_chart(rows, regions, methods) if rows else None,
        volume_chart=_volume_chart([row for row in rows if row["method"] == methods[0]])
        if rows
        else None,
        regions=[region for region in regions if region != "mean"],
        lead=lead,
        table=sorted(table, key=urgency),
        paragraph=paragraph,
    )


def latex(summary: Sequence[Row]) -> str:
    """The paper's table, for the package booktabs."""
    lines = [["Region", "Method", "$n$", *(TITLES[metric] for metric in PAPER_METRICS)]]
    for line in summary:
        cells = [words(line["region"]), line["method"].replace("_", r"\_"), str(line["dice_n"])]
        for metric in PAPER_METRICS:
            parts = [line[f"{metric}_mean"], line[f"{metric}_sd"]]
            text = r" \pm ".join(number(part, metric) for part in parts if part is not None)
            cells.append(f"${text}$" if text else "--")
        lines.append(cells)
    header, *body = (" & ".join(cells) + r" \\" for cells in lines)
    begin = r"\begin{tabular}{llr" + "c" * len(PAPER_METRICS) + "}"
    return "\n".join(
        [begin, r"\toprule", header, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    )


def _dice_chart(rows: Sequence[Row], regions: list[str], methods: list[str]) -> str:
    groups = {(region, method): list[Point]() for region in regions for method in methods}
    for row in rows:
        title = f"{row['patient']}: {row['dice']:.3f}"
        groups[row["region"], row["method"]].append(
            Point(row["dice"], 0, title, link_to(row["patient"]))
        )
    groups = {key: points for key, points in groups.items() if points}
    named = {words(r) + (f", {m}" if len(methods) > 1 else ""): p for (r, m), p in groups.items()}
    return charts.strips(named, "Dice", [INKS[methods.index(method)] for _, method in groups])


def _volume_chart(rows: Sequence[Row]) -> str:
    series = dict[str, list[Point]]()
    for row in rows:
        if row["region"] not in ("mean", "healthy"):
            ours, true = row["volume_ml"], row["truth_volume_ml"]
            title = f"{row['patient']}, {words(row['region'])}: {ours:.1f} ml, truly {true:.1f} ml"
            point = Point(true, ours, title, link_to(row["patient"]))
            series.setdefault(words(row["region"]), []).append(point)
    return charts.scatter(series, "true volume (ml)", "our volume (ml)") if series else ""
