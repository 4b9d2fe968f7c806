"""Sampling, cross-validating, fitting and storing trees."""

from dataclasses import asdict

import numpy as np
import pytest

from liftseg_med.prepare.brain import by_trees
from liftseg_med.records.fit_records import Folds
from liftseg_med.review.spreading import correction
from liftseg_med.trees.archive import read_archive, write_archive
from liftseg_med.trees.boosting import Boosting, fit_booster, fit_trees, trees_of
from liftseg_med.trees.folds import fit_without_each, folds_of
from liftseg_med.trees.samples import Samples, concatenate, draw_stratified, take


@pytest.mark.parametrize("outputs", [1, 3])
def test_our_trees_predict_what_lightgbm_does(outputs):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(5, 22_000)).astype(np.float32)
    columns = dict(zip("abcde", table, strict=True))
    labels = np.digitize(table[0] * table[1] + table[3], [0, 1][:outputs])
    seen = Samples(take(columns, np.arange(3000)), labels[:3000], np.ones(3000))
    booster = fit_booster(seen, Boosting(20, 0.2), outputs)
    ours = trees_of(booster, list(columns)).probabilities(columns)
    np.testing.assert_allclose(ours.T.squeeze(), booster.predict(table.T), atol=1e-5)


def test_the_weights_of_a_stratified_draw_add_up_to_each_stratum():
    stratum = np.random.default_rng(0).choice(3, (40, 50), p=[0.9, 0.09, 0.01])
    strata = [(stratum == number, 100) for number in range(4)]
    rows, weights = draw_stratified(strata, np.random.default_rng(0))
    sizes = np.bincount(stratum.ravel())
    assert len(set(rows)) == len(rows)
    assert np.bincount(stratum.flat[rows]).tolist() == [100, 100, sizes[2]]
    assert np.bincount(stratum.flat[rows], weights) == pytest.approx(sizes)


def test_trees_on_weighted_samples_find_the_probability_in_the_population():
    rng, parts = np.random.default_rng(0), []
    for x, chance in enumerate([0.05, 0.3]):
        is_hit = rng.random(20_000) < chance
        rows, weights = draw_stratified([(is_hit, 500), (~is_hit, 500)], rng)
        parts.append(Samples({"x": np.full(len(rows), x)}, np.float32(is_hit[rows]), weights))
    trees = fit_trees(concatenate(parts), Boosting(60, 0.3))
    assert trees.probabilities({"x": np.arange(2)})[0] == pytest.approx([0.05, 0.3], abs=0.01)


def test_each_group_gets_the_model_of_all_other_folds():
    parts = [(name[0], name) for name in ["c1", "a1", "b1", "a2", "d1"]]
    models = fit_without_each(" ".join, parts, folds_of("abcd", 3))
    assert models == {"a": "c1 b1", "d": "c1 b1", "b": "c1 a1 a2 d1", "c": "a1 b1 a2 d1"}


def test_a_fit_tests_each_patient_in_the_fold_that_was_left_out():
    record = Folds(request="", subjects=[["a", "b"], ["c"], ["d"], ["e"]], count=3, warnings=[])
    for number, fold in enumerate(folds_of(record.subjects, record.count)):
        assert {record.fold_of(id_) for subject in fold for id_ in subject} == {number}


@pytest.mark.parametrize("shipped", [by_trees.TREES, correction.TREES], ids=["brain", "scribbles"])
def test_stored_trees_are_plain_arrays_that_numpy_reads(shipped, tmp_path):
    by_folder = read_archive(shipped)
    write_archive(tmp_path / "trees.zip", by_folder, {})
    with np.load(shipped) as before, np.load(tmp_path / "trees.zip") as after:
        np.testing.assert_equal(dict(after), dict(before))
        for folder, trees in by_folder.items():
            arrays = asdict(trees)
            assert arrays.pop("names") == before[f"{folder}/features.txt"].decode().split("\n")
            np.testing.assert_equal(arrays, {name: before[f"{folder}/{name}"] for name in arrays})
