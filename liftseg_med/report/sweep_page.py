"""What the page that compares values of λ shows."""

from dataclasses import dataclass

import pandas as pd

from liftseg_med.report.rendering import TITLES, number

CAVEAT = (
    "A λ chosen on these patients flatters their score. Report it on other patients, or call "
    "these development figures."
)


@dataclass(frozen=True)
class Comparison:
    """The mean of one metric, with a row for each region and a column for each λ."""

    metric: str
    means: pd.DataFrame
    patient_counts: list[int]  # of the regions, which not all patients' sequences tell

    @property
    def title(self) -> str:
        fewest, most = min(self.patient_counts), max(self.patient_counts)
        count = str(most) if fewest == most else f"{fewest} to {most}"
        return f"Mean {TITLES[self.metric]}, n = {count}"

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
    return Comparison(metric, in_order, defined[f"{metric}_n"].tolist())
