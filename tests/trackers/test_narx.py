import numpy as np
import pytest

from detector import Detector, track
from detector.trackers import narx_network as network
from detector.trackers.interface import TrackerOptions
from detector.trackers.narx_network import N

each_axis = pytest.mark.parametrize("axis", ["time", "range"])


def garch(shape, seed=0):
    power, variance = np.random.default_rng(seed).exponential(size=shape), np.ones(shape)
    for r in range(shape[0] - 1):
        power[r] *= variance[r]
        variance[r + 1] = 0.5 + 0.2 * variance[r] + 0.3 * power[r]
    return power, variance


def test_a_step_is_the_textbook_ekf():
    rng = np.random.default_rng(0)
    tile = network.first_column(TrackerOptions(0, "predicted", None))[:, None].copy()
    root = 0.02 * rng.normal(size=(N, N))
    x, p = tile[:N, 0] + 0.1 * rng.normal(size=N), root @ root.T
    tile[: network.LEVEL, 0], tile[network.WAIT] = np.r_[x, p[np.triu_indices(N)]], 0

    def advance(state):
        frozen = np.r_[state, np.zeros(network.ROWS - N)][:, None]
        return np.r_[network.forecast(frozen, state[0], 0.6 * np.exp(-state[0])), state[1:]]

    gain = p[0] / (p[0, 0] + 1)
    x = x + gain * (1.7 * np.exp(-x[0]) - 1 + network.CLIPPED_AWAY)
    jacobian = np.array([advance(x + h) - advance(x - h) for h in 1e-6 * np.eye(N)]).T / 2e-6
    noise = np.diag([network.OUTPUT_NOISE] + [network.DRIFT] * (N - 1))
    p = jacobian @ (p - np.outer(gain, p[0])) @ jacobian.T + noise

    network.learn(tile, np.array([1.7]), np.array([0.6]), np.empty((network.WORK_ROWS, 1)))
    np.testing.assert_allclose(tile[:N, 0], advance(x))
    np.testing.assert_allclose(tile[N : network.LEVEL, 0], p[np.triu_indices(N)], atol=1e-9)


def test_learns_a_garch_process_in_any_unit():
    power, variance = garch((20_000,))
    found = track(power, "narx")
    assert np.std(np.log(found.predicted / variance)[10_000:]) < 0.1
    np.testing.assert_allclose(np.median(found.coefficients[10_000:], 0), [0.5, 0.2, 0.3], atol=0.1)
    np.testing.assert_allclose(track(power * 1e-30, "narx").predicted, found.predicted * 1e-30)
    smoothed = track(power, "narx", smooth=True)
    assert np.all(smoothed.covariance[:, 0, 0] > 0)
    spreads = [np.mean(t.covariance[:, 0, 0] / t.variance**2) for t in (smoothed, found)]
    assert spreads[0] < spreads[1]


@each_axis
def test_results_depend_on_neither_blocks_nor_a_checkpoint(axis):
    power = garch((900, 70))[0]
    power[300:320, 3], power[400] = np.nan, 0
    whole, pieces = (Detector(70, tracker="narx", axis=axis, decimation=3) for _ in range(2))
    expected, found = whole.process(power, levels=True).clutter, []
    for block in np.split(power, [1, 8, 250, 601]):
        found.append(pieces.process(block, levels=True).clutter)
        state, pieces = pieces.state(), Detector(70, tracker="narx", axis=axis, decimation=3)
        pieces.restore(state)
    np.testing.assert_array_equal(np.vstack(found), expected)
    assert np.isfinite([*pieces.status().coefficients, *expected[-1]]).all()


@each_axis
def test_finds_a_target_at_the_false_alarm_rate_asked(axis):
    power = np.random.default_rng(1).exponential(size=(6000, 64))
    power[5000, 20] = 100
    found = Detector(64, pfa=1e-3, tracker="narx", axis=axis).process(power)
    assert (5000, 20) in zip(found.pulse, found.cell, strict=True)
    assert 0.4e-3 < np.sum(found.pulse >= 3000) / (3000 * 64) < 1.5e-3


@each_axis
@pytest.mark.parametrize("change", [1e-8, 1e8])
def test_recovers_from_a_step_of_80_db(axis, change):
    power = np.random.default_rng(2).exponential(size=(1500, 64))
    power[600:] *= change
    found = Detector(64, tracker="narx", axis=axis, decimation=1).process(power, levels=True)
    np.testing.assert_allclose(np.median(found.clutter[1000:], axis=0), change, rtol=0.5)
    assert found.clutter[np.isfinite(found.clutter)].max() < 300 * max(change, 1)


def test_a_long_gap_takes_the_variance_back_to_its_level():
    power = np.random.default_rng(3).exponential(size=(1000, 8))
    power[-8:] = 6
    after = {}
    for first in (1000, 10**6):
        detector = Detector(8, tracker="narx", decimation=1, threshold="textbook")
        detector.process(power)
        after[first] = np.median(detector.process(power[:1], first, levels=True).clutter)
    assert after[1000] > 1.5
    assert after[10**6] == pytest.approx(1, abs=0.3)
