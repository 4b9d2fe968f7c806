"""In plain words: how good a fitted model is, how sure that is, and whether more patients help."""

from dataclasses import dataclass

from liftseg_med.records.fit_records import ChoiceRecord
from liftseg_med.records.rows import Estimate
from liftseg_med.report.rendering import words
from liftseg_med.settings.model_description import Subset, failed_regions

FEW_PATIENTS = 5  # up to this many, another one is always worth outlining
WORTHWHILE_GAIN = 0.01  # in Dice, for twice the patients
# The least mean Dice for each verdict.
AGREEMENTS = {0.85: "closely", 0.7: "well", 0.5: "only roughly", 0: "poorly"}


@dataclass(frozen=True)
class RegionScores:
    """Means over the patients who have the region, and what was found in those who do not.

    Attributes:
        name: As in the metrics table.
        patients: How many have it.
        dice: None, like all that follow, if no patient has it.
        lowest_dice: Of any patient.
        lesion_dice: Lesion-wise.
        recipe_dice: None for a fit without a recipe, and so are the next two.
        recipe_lesion_dice: Lesion-wise.
        over_recipe: The model's Dice less the recipe's.
        false_ml: The volume that was found in each patient who does not have it.
    """

    name: str
    patients: int
    dice: Estimate | None
    lowest_dice: float | None
    lesion_dice: Estimate | None
    recipe_dice: Estimate | None
    recipe_lesion_dice: Estimate | None
    over_recipe: Estimate | None
    false_ml: list[float]

    @property
    def false_findings(self) -> str:
        """As in "1 of 3 (up to 2.5 ml)". Empty if all patients have the region."""
        wrong = [ml for ml in self.false_ml if ml]
        largest = f" ({'up to ' * (len(wrong) > 1)}{max(wrong):.1f} ml)" if wrong else ""
        return f"{len(wrong)} of {len(self.false_ml)}{largest}" if self.false_ml else ""


@dataclass(frozen=True)
class FitSummary:
    """What cross-validation found.

    Attributes:
        patients: How many the model was fitted on.
        persons: How many persons those are.
        folds: How many parts they were split into.
        regions: Each class and region of the lesion, the largest first.
        gain: In the first guess's Dice, from half of the patients to all of them.
        choice: The settings that were chosen.
        warnings: About the cohort as a whole.
        estimate_error: Of the expected Dice in the mean, each patient's calibrated on the others.
        model_labelled: For how many patients the truth is labels of our own.
    """

    patients: int
    persons: int
    folds: int
    regions: list[RegionScores]
    gain: Estimate | None
    choice: ChoiceRecord
    warnings: list[str]
    estimate_error: float | None = None
    model_labelled: int = 0


def verdict(summary: FitSummary) -> dict[str, str]:
    """Each answer by its question."""
    main = summary.regions[0]
    answers = {}
    if main.dice:
        answers["How good is it?"] = _quality(main, main.dice)
    if any(region.false_ml for region in summary.regions):
        answers["Does it find what is not there?"] = _false_findings(summary.regions)
    if summary.choice.subsets and (failed := failed_regions(summary.choice.subsets[0].dice)):
        answers["Can it be used?"] = (
            f"Not as it is. It failed its cross-validation for {', '.join(map(words, failed))}, "
            "and every run with it will say so. Check the outlines, and that the channels show the "
            "lesion, or outline more patients."
        )
    if summary.model_labelled:
        answers["Is that its accuracy?"] = (
            f"No, so do not publish it as such. For {summary.model_labelled} of {summary.patients} "
            "patients its truth is automatic labels, as they were or corrected, which a model "
            "repeats easily. Its expected Dice is flattered alike."
        )
    if main.dice:
        answers["How sure is that?"] = _certainty(min(summary.persons, main.patients), main.dice)
    if len(summary.choice.subsets) > 1:
        answers["And with fewer channels?"] = " ".join(map(_of_subset, summary.choice.subsets[1:]))
    if main.over_recipe:
        answers["Is it better than the recipe?"] = _against_recipe(summary.regions)
    if summary.estimate_error is not None:
        answers["Does it know when it is wrong?"] = (
            "It estimates its own Dice for each patient, without the truth. Here that was off by "
            f"{summary.estimate_error:.2f} in the mean."
        )
    answers["Would more patients help?"] = _more_patients(summary.persons, summary.gain)
    return answers


def _quality(region: RegionScores, dice: Estimate) -> str:
    how = next(word for least, word in AGREEMENTS.items() if dice.mean >= least)
    who = f" over the {region.patients} who have it" if region.false_ml else ""
    return (
        f"On patients that it had not seen, its outlines of {words(region.name)} agree {how} with "
        f"yours: a mean Dice of {dice.mean:.2f}{who}, where 1 is perfect. The worst patient has "
        f"{region.lowest_dice:.2f}."
    )


def _false_findings(regions: list[RegionScores]) -> str:
    each = [f"{words(one.name)} in {one.false_findings}" for one in regions if one.false_ml]
    return (
        f"Among the patients who do not have it, it found {', and '.join(each)}. They are not in "
        "the Dice above, though the tables' means count each as 1 or 0."
    )


def _of_subset(subset: Subset) -> str:
    """With the region that has the best Dice. The report's table has them all."""
    channels = " and ".join(subset.channels)
    if not subset.dice:
        return f"With {channels} it tells only the lesion as a whole."
    name = max(subset.dice, key=subset.dice.__getitem__)
    return f"With {channels}, {words(name)} has {subset.dice[name]:.2f}."


def _certainty(patients: int, dice: Estimate) -> str:
    caution = f" With only {patients}, that is a rough guess." if patients <= FEW_PATIENTS else ""
    return (
        f"For many more patients like these, the mean would likely lie between {dice.low:.2f} and "
        f"{dice.high:.2f} (95% interval).{caution} Expect less on other scanners."
    )


def _against_recipe(regions: list[RegionScores]) -> str:
    better = [words(one.name) for one in regions if one.over_recipe and one.over_recipe.low > 0]
    worse = [words(one.name) for one in regions if one.over_recipe and one.over_recipe.high < 0]
    if not better and not worse:
        return "These patients show no clear difference in Dice."
    clear = [
        f"{side} for {', '.join(names)}"
        for side, names in (("higher", better), ("lower", worse))
        if names
    ]
    rest = " Elsewhere there is no clear difference." if len(better + worse) < len(regions) else ""
    return f"Its Dice is clearly {', and '.join(clear)}.{rest}"


def _more_patients(patients: int, gain: Estimate | None) -> str:
    if gain is None or patients <= FEW_PATIENTS:
        return (
            "Most likely. So few can neither show all that the lesion may look like, nor prove it."
        )
    if gain.low > 0 and gain.mean >= WORTHWHILE_GAIN:
        answer = "Yes, it is still learning."
    elif gain.high < WORTHWHILE_GAIN:
        answer = "Hardly, unless they differ from these."
    else:
        answer = "Perhaps a little, and most of all those that it gets wrong."
    return (
        f"{answer} From half of its patients to all, the Dice of its first, coarse guess changed "
        f"by {gain.mean:+.3f} ({gain.low:+.3f} to {gain.high:+.3f}). Doubling them again usually "
        "gains less."
    )
