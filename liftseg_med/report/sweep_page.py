"""The page that compares values of λ."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
from markupsafe import Markup

from liftseg_med.report.rendering import TITLES, number, render

CAVEAT = (
    "A λ chosen on these patients flatters their score. Report it on other patients, or call "
    "these development figures."
)


@dataclass(frozen=True)
class Comparison:
    """The mean of one metric, with a row for each region and a column for each λ."""

    metric: str
    means: pd.DataFrame
    patient_count: int

    @property
    def title(self) -> str:
        return f"Mean {TITLES[self.metric]}, n = {self.patient_count}"

    def rows(self) -> list[list[str]]:
        """As text, each with its region first."""
        return [
            [str(region), *(number(mean, self.metric) for mean in means)]
            for region, means in self.means.iterrows()
        ]


def compare_lambdas(summary: pd.DataFrame) -> Comparison:
    """From a summary by λ and region: Dice, or the volumes where there is no truth."""
    metric = "dice" if summary["dice_n"].any() else "volume_ml"
    defined = summary[summary[f"{metric}_n"] > 0]
    means = defined.pivot(index="region", columns="lam", values=f"{metric}_mean")
    in_order = means.loc[defined["region"].unique()]
    return Comparison(metric, in_order, int(defined[f"{metric}_n"].max()))


def render_sweep(
    comparison: Comparison,
    figure: Markup,
    pictures: Mapping[str, Sequence[str]],
    classes: Sequence[str],
    done: int,
    left_out: int,
) -> str:
    """The page as HTML.

    Args:
        comparison: For the table.
        figure: The same as inline SVG.
        pictures: For some patients, a slice at each λ, as data URIs.
        classes: For the key to those.
        done: How many patients were solved again.
        left_out: How many had failed.
    """
    return render(
        "sweep.html",
        comparison=comparison,
        lams=list(comparison.means.columns),
        figure=figure,
        pictures=pictures,
        classes=classes,
        done=done,
        left_out=left_out,
        caveat=CAVEAT,
    )
