"""A model's estimate of its own Dice, and the order in which to check patients."""

import numpy as np
import pytest
from helpers import files_in, table
from scipy import stats

import liftseg_med
from liftseg_med.learner.confidence import confidence, fit_line
from liftseg_med.review.outcomes import Outcome
from liftseg_med.review.ranking import most_uncertain_first
from liftseg_med.stages.fit.calibration import calibrate


def test_confidence_ranks_the_dice_against_truths_that_are_drawn_from_the_probabilities():
    rng, x = np.random.default_rng(0), np.linspace(-3, 3, 20_000)
    maps = [1 / (1 + np.exp((abs(x) - 1) / blur)) for blur in np.linspace(0.02, 0.6, 12)]
    truths = [rng.random(x.size) < one for one in maps]
    dice = [
        2 * (t & (p > 0.5)).sum() / (t.sum() + (p > 0.5).sum())
        for p, t in zip(maps, truths, strict=True)
    ]
    sure = [confidence(one[None], np.zeros((0, x.size))) for one in maps]
    assert stats.spearmanr(sure, dice).statistic > 0.98
    assert confidence(maps[0][None], np.float32([x > 0.5])) < sure[0] - 0.1
    assert confidence(0.3 * maps[0][None], np.zeros((0, x.size))) is None


def test_many_patients_give_their_own_line_and_two_hardly_turn_it():
    sure = np.linspace(0.3, 1, 500)
    assert fit_line(sure, 1.4 * sure - 0.4) == pytest.approx((1.4, -0.4), abs=0.002)
    assert fit_line(np.array([0.8, 0.81]), np.array([0.9, 0.7]))[0] == pytest.approx(1, abs=0.05)


def test_no_patients_estimate_rests_on_their_own_dice_or_that_of_their_other_scans():
    pairs = {"a": (0.7, 0.6), "a2": (0.75, 0.6), "b": (0.8, 0.8), "c": (0.9, 0.85)}
    subjects = [["a", "a2"], ["b"], ["c"], ["empty"]]
    _, before = calibrate(pairs, subjects)
    _, after = calibrate(pairs | {"a": (0.7, 0.1), "a2": (0.75, 0.1)}, subjects)
    assert [name for name in before if before[name] == after[name]] == ["a", "a2"]


def test_the_order_is_by_reasons_and_then_by_expected_dice():
    facts = {
        "sure": {"expected_dice": 0.95},
        "failed": {"failure": "gone"},
        "fair": {"expected_dice": 0.85},
        "warned": {"expected_dice": 0.9, "warnings": ["moved"]},
        "unsure": {"expected_dice": 0.6},
        "empty": {"warnings": ["no lesion"]},
    }
    order = most_uncertain_first(Outcome(name, None, **own) for name, own in facts.items())
    assert [one.id for one in order] == ["empty", "unsure", "warned", "fair", "sure", "failed"]


def test_a_fit_and_its_model_estimate_and_a_recipe_does_not(finished_fit, finished):
    out = finished_fit / "out"
    dice = {row["patient"]: float(row["dice"]) for row in table(out / "metrics.tsv")}
    expected = {row["patient"]: float(row["expected_dice"]) for row in table(out / "review.tsv")}
    assert expected == pytest.approx(dice, abs=0.15)
    assert {row["expected_dice"] for row in table(finished / "review.tsv")} == {""}

    scans, model = files_in(finished_fit / "stroke-3"), out / "model.liftseg"
    result = liftseg_med.segment({"dwi": scans["dwi"], "map": scans["adc"]}, model)
    (true,) = liftseg_med.score(result.labels, scans["truth"], model).dice
    assert result.expected_dice == pytest.approx(true, abs=0.15)
