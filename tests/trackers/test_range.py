"""The trackers along range, against plain NumPy."""

import numpy as np
import pytest

from detector import Detector
from detector.trackers import range_profile
from detector.trackers.range_profile import RangeProfile
from detector.trackers.safeguards import MARGIN, PRIOR_DEVIATION
from tests.clutter import garch


def profile_of(pulse):
    """The level of each cell, from one pulse alone."""
    shapes = RangeProfile(1, len(pulse)).follow(np.float32(pulse)[None])[0]
    return shapes[0, 0].repeat(range_profile.BLOCK)[: len(pulse)]


def test_the_profile_equals_its_definition():
    pulse = np.random.default_rng(1).exponential(size=400)
    means = pulse.reshape(-1, 8).mean(axis=1)
    for block in range(6, 44):
        others = np.sort(np.delete(means[block - 6 : block + 7], 6))
        alike = others[(others >= others[6] / 4) & (others <= 3 * others[6])]
        assert profile_of(pulse)[8 * block] == pytest.approx(alike.mean(), rel=1e-5)


@pytest.mark.parametrize("start", range(96, 104))
def test_an_edge_is_kept_and_an_echo_of_forty_cells_is_not(start):
    cells = np.arange(300)
    np.testing.assert_allclose(
        profile_of(1 + 999 * (abs(cells - start - 19.5) < 20))[start:][:40], 1
    )
    level = profile_of(np.where(cells < start, 1, 1000))
    np.testing.assert_allclose(level[: start - 15], 1)
    assert level[start:].min() > 800


def test_blanked_cells_and_a_steep_fall():
    fall = (np.arange(200) + 10.0) ** -3
    assert 0.1 < (fall / profile_of(fall)).min() < (fall / profile_of(fall)).max() < 4
    np.testing.assert_allclose(profile_of(5.0 * (np.arange(203) % 50 > 20))[24:48], 5)


@pytest.mark.parametrize("guard", [0, 3])
def test_the_level_follows_the_recursion(guard):
    n_cells, coefficients = 150, (0.5, 0.2, 0.3)
    power = np.random.default_rng(2).exponential(size=(3, n_cells))
    detector = Detector(n_cells, axis="range", guard_cells=guard, coefficients=coefficients)
    found = detector.process(power, first_pulse=1, levels=True)
    shapes = RangeProfile(1, n_cells).follow(np.float32(power))[0][:, 0].repeat(8, 1)[:, :n_cells]
    drivers = np.r_[np.ones(guard + 1), (power / shapes).ravel()]
    variance, expected = 1.0, []
    for driver in drivers[: power.size]:
        expected.append(variance := 0.5 + 0.2 * variance + 0.3 * driver)
    margin = 1 + MARGIN * PRIOR_DEVIATION**2
    expected = margin * np.reshape(expected, power.shape) * shapes
    np.testing.assert_allclose(found.clutter, expected, rtol=1e-4)


def test_the_coefficients_are_found():
    power = garch(np.random.default_rng(3).exponential(size=(300_000, 1))).reshape(-1, 300)
    detector = Detector(300, axis="range", guard_cells=0, decimation=1)
    detector.process(power)
    np.testing.assert_allclose(detector.status().coefficients, [0.5, 0.2, 0.3], atol=0.06)
