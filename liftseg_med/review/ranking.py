"""Which patients to check first, and why. The truth plays no part: most users have none."""

from collections.abc import Iterable

from liftseg_med.review.outcomes import Outcome
from liftseg_med.review.records import LATER_EDITS, TELLS_LESS

LOW_DICE = 0.8


def needs_decision(outcome: Outcome) -> bool:
    """Whether they have labels, and no decision that settles all of them."""
    is_decided = outcome.review.decision in ("accepted", "rejected")
    return not outcome.failed and (
        not is_decided or bool({LATER_EDITS, TELLS_LESS} & {*outcome.warnings})
    )


def reasons_to_check(outcome: Outcome) -> list[str]:
    """Of a patient who has labels."""
    reasons = []
    if outcome.expected_dice is not None and outcome.expected_dice < LOW_DICE:
        reasons.append(f"the model is unsure: it expects a Dice of {outcome.expected_dice:.2f}")
    return reasons + outcome.warnings


def most_uncertain_first(outcomes: Iterable[Outcome]) -> list[Outcome]:
    """Those with a reason come first, and the failed last. Ties keep the cohort's order."""

    def rank(outcome: Outcome) -> tuple[bool, bool, float, int]:
        reasons = reasons_to_check(outcome)
        return outcome.failed, not reasons, outcome.expected_dice or 0, -len(reasons)

    return sorted(outcomes, key=rank)
