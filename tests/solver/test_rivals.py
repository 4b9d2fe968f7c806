import numpy as np
import pytest

from liftseg_med.solver import channelwise, mmcv

SPACING = (1, 1, 1)


def shapes(classes, noise=0.25):
    """Squares side by side on a background, and a noisy map of each."""
    truth = np.zeros((1, 30, 24 * classes), np.uint8)
    for k in range(classes):
        truth[0, 6:24, 24 * k + 3 : 24 * k + 21] = k + 1
    clean = np.array([0.15 + 0.7 * (truth == k + 1) for k in range(classes)])
    maps = clean + np.random.default_rng(0).normal(0, noise, clean.shape)
    return maps.clip(0, 1).astype(np.float32), truth, np.ones(truth.shape, bool)


@pytest.mark.parametrize("classes", [1, 3, 4])
def test_mmcv_finds_noisy_squares_and_lambda_helps(classes):
    maps, truth, mask = shapes(classes)
    wrong = [np.mean(mmcv.segment(maps, lam, SPACING, mask) != truth) for lam in (0, 0.3)]
    assert wrong[1] < 0.015
    assert wrong[1] < wrong[0] / 3


def test_mmcv_on_a_weighted_sum_still_names_the_classes_by_their_maps():
    maps, truth, mask = shapes(2, noise=0.03)
    assert np.mean(mmcv.segment(maps, 0.02, SPACING, mask, weights=[1, 0.5]) != truth) < 0.01
    blind = mmcv.segment(maps, 0.02, SPACING, mask, weights=[1, 0])
    assert np.mean(blind[truth == 2] == 2) < 0.5


@pytest.mark.parametrize("rival", [channelwise.chan_vese, channelwise.convex_chan_vese])
def test_channelwise_rivals_find_squares_and_may_overlap(rival):
    maps, truth, mask = shapes(2, noise=0.2)
    labels = channelwise.resolve_overlaps(
        rival(maps, 0.2, SPACING, mask), maps, mask, background=True
    )
    assert np.mean(labels != truth) < 0.015

    square = (truth == 1).astype(np.float32)
    both = np.array([0.7 * square, 0.9 * square, 0 * square])
    claims = rival(both, 0.05, SPACING, mask)
    assert np.array_equal(claims.sum(axis=0), 2 * square)
    assert np.array_equal(
        channelwise.resolve_overlaps(claims, both, mask, background=True), 2 * square
    )
