import math
import statistics

import numpy as np
import pandas as pd
import pytest
from helpers import dice, liftseg, save, table
from hypothesis import given
from hypothesis import strategies as st
from medpy.metric import binary
from scipy import ndimage, stats
from sklearn.metrics import accuracy_score

from liftseg_med.evaluation.lesionwise import TrueLesions
from liftseg_med.evaluation.metrics import compare
from liftseg_med.evaluation.summary import mean_interval, metrics_table, summarize
from liftseg_med.io.tables import to_tsv
from liftseg_med.records.rows import Row
from liftseg_med.settings.layers import load_settings
from liftseg_med.stages.score import score
from liftseg_med.volume import Grid


def scored(labels, truth, preset, *assignments, brain=None):
    labels, truth = (np.array(values).reshape(1, 1, -1) for values in (labels, truth))
    settings = load_settings(preset, None, assignments)
    rows = score(labels, truth, Grid(labels.shape, np.eye(4), None), settings, brain)
    return {row.region: row for row in rows}


@given(st.integers(0, 2**32 - 1), st.tuples(*[st.floats(0.4, 6)] * 3))
def test_metrics_agree_with_medpy_and_scikit_learn(seed, spacing):
    fields = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(2, 9, 14, 12)), 1.2)
    ours, truth = (field > np.percentile(field, 75) for field in fields)
    expected = {
        "dice": binary.dc(ours, truth),
        "accuracy": accuracy_score(truth.ravel(), ours.ravel()),
        "specificity": binary.specificity(ours, truth),
        "recall": binary.recall(ours, truth),
        "precision": binary.precision(ours, truth),
        "hd95_mm": binary.hd95(ours, truth, spacing),
        "volume_ml": ours.sum() * math.prod(spacing) / 1000,
    }
    found = compare(ours, truth, spacing)
    assert {name: getattr(found, name) for name in expected} == pytest.approx(expected)


def test_empty_masks():
    empty, full = np.zeros((2, 3, 6), bool), np.ones((2, 3, 6), bool)
    both, one = compare(empty, empty, (1, 1, 1)), compare(empty, full, (1, 1, 1))
    assert (both.dice, both.hd95_mm, both.recall, both.precision) == (1, 0, None, None)
    assert (one.dice, one.hd95_mm, one.recall, one.specificity) == (0, 7, 0, None)


@pytest.mark.parametrize(
    ("scheme", "truth"),
    [
        ("brats2021", [0, 1, 1, 2, 4]),
        ("brats2015", [0, 1, 3, 2, 4]),
        ("brats2023", [0, 1, 1, 2, 3]),
        ("brats2024", [4, 1, 1, 2, 3]),
        ("decathlon", [0, 2, 2, 1, 3]),
        ("{7: necrosis, 8: edema, 300: enhancing}", [0, 7, 7, 8, 300]),
    ],
)
def test_each_scheme_scores_its_own_truth_as_perfect(scheme, truth):
    rows = scored([0, 1, 1, 2, 3], truth, "brats", f"truth_labels={scheme}")
    assert [*rows] == ["necrosis", "edema", "enhancing", "whole_tumor", "tumor_core", "mean"]
    assert [row.dice for row in rows.values()] == [1] * 6
    assert [rows[name].tp for name in ("whole_tumor", "tumor_core")] == [4, 3]


def test_what_the_truth_does_not_tell_apart_is_not_scored():
    rows = scored([0, 1, 2, 3], [0, 2, 1, 2], "brats", "truth_labels=brats2012")
    assert [name for name in rows if rows[name].is_scored] == ["edema", "whole_tumor", "tumor_core"]


def test_the_abscess_mean_is_over_the_papers_three_regions():
    rows = scored([0, 0, 1, 2], [0, 2, 1, 2], "abscess")
    assert rows["mean"].dice == pytest.approx((1 + 2 / 3 + 2 / 3) / 3)


def test_counts_can_be_limited_to_the_brain():
    brain = np.array([[[0, 0, 1, 1, 1]]], bool)
    row = scored([0, 0, 0, 1, 1], [0, 1, 0, 1, 0], "stroke", "score_within=brain", brain=brain)
    assert [getattr(row["infarct"], count) for count in ("tp", "fp", "fn", "tn")] == [1, 1, 0, 1]


def test_a_value_outside_the_scheme_names_the_schemes_that_fit(tmp_path):
    labels = save(tmp_path / "labels.nii.gz", np.arange(8, dtype=np.uint8).reshape(2, 2, 2) % 4)
    truth = save(tmp_path / "truth.nii.gz", np.arange(8, dtype=np.uint8).reshape(2, 2, 2) % 4)
    refusal = liftseg("score", labels, truth, "--preset", "brats", status=1).stderr
    assert all(word in refusal for word in ("truth.nii.gz", "value 3", "brats2023", "decathlon"))
    done = liftseg("score", labels, truth, "--preset", "brats", "--set", "truth_labels=brats2023")
    assert [line.split("\t")[3] for line in done.stdout.splitlines()] == ["dice", *"111111"]


def test_the_summary_agrees_with_the_statistics_module(finished):
    rows, summary = table(finished / "metrics.tsv"), table(finished / "summary.tsv")
    assert len(summary) == 6
    for line in summary:
        dice = [float(row["dice"]) for row in rows if row["region"] == line["region"]]
        expected = [2, statistics.mean(dice), statistics.stdev(dice), statistics.median(dice)]
        found = [float(line[f"dice_{name}"]) for name in ("n", "mean", "sd", "median")]
        assert found == pytest.approx(expected, abs=1e-8)


def test_an_undefined_metric_is_left_out_of_its_mean_and_count():
    rows = [Row(patient="a", method="m", region="r", recall=value) for value in (0.2, None, 0.6)]
    (line,) = summarize(metrics_table(rows), ["region"], ["recall", "dice"]).to_dict("records")
    assert (line["n"], line["recall_n"], line["dice_n"]) == (3, 2, 0)
    assert line["recall_mean"] == pytest.approx(0.4)


def test_the_interval_agrees_with_scipy_and_is_seeded():
    values = np.random.default_rng(0).beta(5, 2, 40)
    peer = stats.bootstrap([values], np.mean, method="percentile", random_state=0)
    assert mean_interval(values) == pytest.approx(tuple(peer.confidence_interval), abs=0.005)
    assert mean_interval(values) == mean_interval(values[::-1])


def test_no_cell_opens_as_a_formula_or_breaks_its_row():
    cells = pd.DataFrame({"a": ["=1+1", "two\nlines\there"], "b": [-1.5, None]})
    assert to_tsv(cells) == "a\tb\n'=1+1\t-1.5\ntwo lines here\t\n"


def lesion_dice_by_the_book(found, truth):
    """BraTS 2023's steps, one lesion at a time, at 1 mm."""
    corners, edges = np.ones((3, 3, 3)), ndimage.generate_binary_structure(3, 2)
    zones, zone_count = ndimage.label(ndimage.binary_dilation(truth, edges, 3), corners)
    parts, part_count = ndimage.label(found, corners)
    scores, used = [], set()
    for zone in range(1, zone_count + 1):
        lesion, touching = truth & (zones == zone), set(parts[zones == zone]) - {0}
        used |= touching
        if lesion.sum() > 50:
            scores.append(dice(np.isin(parts, list(touching)), lesion))
    return np.mean(scores + [0] * (part_count - len(used)) or [1])


@given(st.integers(0, 10_000), st.floats(0.05, 0.2))
def test_lesionwise_dice_is_that_of_brats(seed, level):
    noise = np.random.default_rng(seed).normal(size=(2, 24, 30, 30))
    shared, own = ndimage.gaussian_filter(noise, (0, 2, 2, 2), mode="wrap")
    truth, found = shared > level, shared + own / 2 > level
    ours = TrueLesions.of(truth, (1, 1, 1)).dice(found)
    assert ours == pytest.approx(lesion_dice_by_the_book(found, truth))
