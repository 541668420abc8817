"""Thresholds against laws whose tails are known."""

import numpy as np
import pytest
from scipy import stats

from detector.observation.calibration import Calibration
from detector.observation.medians import along_range, deviation, median
from detector.observation.tail import Tail, shared_prior
from detector.observation.tuning import LINE


class Kinked:
    """Gaussian, but one score in fifty is from a far heavier law, as breaking waves are."""

    def rvs(self, size, random_state):
        heavy = random_state.random(size) < 0.02
        return np.where(heavy, random_state.exponential(3, size), random_state.normal(size=size))

    def sf(self, score):
        return 0.02 * stats.expon.sf(score, scale=3) + 0.98 * stats.norm.sf(score)


@pytest.mark.parametrize("law", [stats.norm(), stats.gumbel_r(), stats.lognorm(0.6), Kinked()])
@pytest.mark.parametrize(("pfa", "within"), [(1e-3, 1.5), (1e-5, 3)])
def test_the_tail_is_followed_beyond_the_scores(law, pfa, within):
    scores = law.rvs(size=(3, 48, 8000), random_state=np.random.default_rng(0)).astype("f4")
    tail = Tail.fit(scores, np.array(pfa))
    thresholds = tail.threshold(np.array(pfa), shared_prior(tail.log_likelihood))
    assert 1 / within < law.sf(thresholds[-1]).mean() / pfa < within


def test_a_few_scores_give_a_cautious_threshold_and_none_give_none():
    scores = np.random.default_rng(1).gumbel(size=(3, 400, 30)).astype("f4")
    scores[:, 0] = np.nan
    tail = Tail.fit(scores, np.array(1e-3))
    thresholds = tail.threshold(np.array(1e-3), shared_prior(tail.log_likelihood))[-1]
    assert thresholds[0] == np.inf
    assert stats.gumbel_r.sf(thresholds[1:]).mean() < 2e-3


def test_each_stretch_of_range_holds_the_rate_with_its_own_level_spread_and_tail():
    rng, calibration = np.random.default_rng(2), Calibration(192, 2e-3, 20, n_frames=16)
    fired = []
    for _ in range(500):
        laws = rng.normal(0, 0.1, 64), 5 + rng.gumbel(0, 1, 64), rng.lognormal(0, 0.7, 64) / 3
        scores = np.vstack([rng.normal(size=(3, 192)), np.concatenate(laws)])
        verdict = calibration.judge(scores, np.ones(192))
        fired.append(verdict.excess[LINE] > verdict.needed[LINE])
    rates = np.array(fired[20:]).reshape(-1, 3, 64).mean(axis=(0, 2)) / (0.8 * 2e-3)
    assert ((rates > 0.5) & (rates < 2)).all(), rates


def test_medians_leave_out_what_is_missing():
    values = np.random.default_rng(3).normal(size=(50, 9))
    values[values > 1] = np.nan
    np.testing.assert_allclose(median(values), np.nanmedian(values, axis=1))


def test_the_deviation_withstands_a_third_of_targets():
    values = np.random.default_rng(4).normal(0, 2, 30_000)
    values[::3] += 30
    assert deviation(values) == pytest.approx(2, rel=0.05)


def test_along_range_keeps_steps_and_slopes_and_drops_short_bumps():
    ground = -0.3 * np.arange(60) - 20 * (np.arange(60) > 40)
    np.testing.assert_allclose(along_range(ground, (1, 2, 4), sloping=True)[:53], ground[:53])
    for first in range(17):
        bumped = np.zeros(20)
        bumped[first : first + 4] = 9
        assert not along_range(bumped, (1, 2, 4), sloping=True).any()
