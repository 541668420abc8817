import numpy as np
import pytest

from detector import Detector
from tests.clutter import decisions, k_clutter, noise, tone


@pytest.fixture(scope="module")
def sea():
    return k_clutter(np.random.default_rng(1), 40_000, 64, shape=1.0)


@pytest.mark.parametrize("arrival", [0, 15_000])
@pytest.mark.parametrize(
    "cells", [[30], [0, 63], [20, 22, 23], list(range(30, 38))], ids=["one", "ends", "near", "long"]
)
def test_targets_that_stay_are_kept(sea, cells, arrival):
    pulses = sea.copy()
    pulses[arrival:, cells] += tone(len(sea) - arrival, 20)[:, None]
    mask = decisions(pulses, pfa=1e-3)
    assert mask[max(arrival, 5000) :, cells].mean(axis=0).min() > 0.97
    assert np.delete(mask, cells, axis=1)[10_000:].mean() == pytest.approx(1e-3, rel=0.35)


def test_without_the_second_test_they_are_swallowed(sea):
    pulses = sea.copy()
    pulses[15_000:, 30] += tone(25_000, 20)
    mask = decisions(pulses, pfa=1e-3, keep_targets=False)
    assert mask[15_000:15_010, 30].all()
    assert mask[16_000:, 30].mean() < 0.01


def test_a_cell_recovers_when_its_target_leaves(sea):
    pulses = sea.copy()
    pulses[:15_000, 30] += tone(15_000, 30)
    assert decisions(pulses, pfa=1e-3)[15_000:, 30].mean() < 0.01


def test_a_long_steady_target_along_range():
    pulses = noise(np.random.default_rng(2), 8000, 200)
    pulses[:, 100:110] += tone(8000, 25)[:, None]
    mask = decisions(pulses, axis="range", pfa=1e-3)[4000:]
    assert mask[:, 100:110].mean() > 0.99
    assert mask[:, :100].mean() == pytest.approx(1e-3, rel=0.3)


@pytest.mark.parametrize("pulses_per_cell", [10, 100, 1000])
def test_moving_targets_do_not_raise_the_threshold(pulses_per_cell):
    rng, time = np.random.default_rng(3), np.arange(20_000)
    echoes = np.zeros((len(time), 256), np.complex64)
    for start in 20, 100, 180:
        echoes[time, (start + time // pulses_per_cell) % 256] = 10 * noise(rng, len(time))
    detector = Detector(256, pfa=1e-4)
    mask = decisions(noise(rng, *echoes.shape) + echoes, detector)
    if pulses_per_cell == 1000:  # slow enough to be recognised, and so left out of the rate
        assert detector.status().exceedance_rate == pytest.approx(1e-4, rel=0.5)
    best = 1e-4 ** (1 / 101)  # Swerling 2 at 20 dB, with the noise level known
    assert mask[2000:][echoes[2000:] != 0].mean() > best - 0.03


def test_an_echo_has_no_part_in_its_own_threshold():
    quiet = np.random.default_rng(4).standard_exponential((2000, 100))
    for settings, echo in ({}, np.s_[1503:1513, 50]), ({"axis": "range"}, np.s_[1500, 50:53]):
        loud = quiet.copy()
        loud[echo] = 20
        one, other = (Detector(100, **settings).process(x, levels=True) for x in (quiet, loud))
        np.testing.assert_array_equal(one.threshold[echo], other.threshold[echo])
        assert (one.threshold != other.threshold).any()


def test_snr_of_a_kept_target_is_over_its_neighbours():
    pulses = noise(np.random.default_rng(5), 6000, 32)
    pulses[:, 9] += tone(6000, 25)
    found = Detector(32).process(pulses)
    assert np.median(found.snr_db[found.cell == 9]) == pytest.approx(25, abs=0.5)
