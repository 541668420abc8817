import numpy as np
import pytest

from detector.estimation import clutter_level
from ingest.errors import InputError


@pytest.fixture(scope="module")
def staggered():
    """Times, true level and power: 6 dB of spread about 100, forgotten in 0.5 s, and a long gap."""
    rng = np.random.default_rng(0)
    steps = np.resize([0.007, 0.011, 0.013], 12_000)
    steps[6000] = 30
    y = np.zeros(len(steps))
    for i, kept in enumerate(np.exp(-steps / 0.5)):
        y[i] = kept * y[i - 1] + np.sqrt(1 - kept**2) * rng.normal(0, 6)
    level = 100 * 10 ** (y / 10)
    return np.cumsum(steps), level, level * rng.exponential(size=len(y))


def test_parameters_and_error_bars_are_right(staggered):
    times, level, power = staggered
    found = clutter_level(power, times)
    assert found.spread_db == pytest.approx(6, rel=0.15)
    assert found.correlation_time == pytest.approx(0.5, rel=0.25)
    assert found.median_level == pytest.approx(100, rel=0.3)
    assert np.std(10 * np.log10(found.level / level) / found.deviation_db) == pytest.approx(1, 0.1)
    assert found.deviation_db[6000] > 1.5 * found.deviation_db[5999]


def test_filter_matches_bayes_formula_on_a_grid(staggered):
    times, _, power = (array[:400].copy() for array in staggered)
    power[200] *= 1000
    found = clutter_level(power, times)
    centre, spread = np.log(found.median_level), found.spread_db * np.log(10) / 10
    grid = np.linspace(-15, 25, 8001)
    mean, variance = centre, spread**2
    for i, kept in enumerate(np.exp(-np.diff(times, prepend=0) / found.correlation_time)):
        mean, variance = (
            centre + kept * (mean - centre),
            spread**2 + kept**2 * (variance - spread**2),
        )
        log_density = -((grid - mean) ** 2) / (2 * variance) - grid - power[i] * np.exp(-grid)
        density = np.exp(log_density - log_density.max())
        mean = np.average(grid, weights=density)
        variance = np.average((grid - mean) ** 2, weights=density)
        assert found.level[i] == pytest.approx(np.exp(mean + variance / 2), rel=0.05)


def test_pulses_inside_the_interval_are_not_learned_from(staggered):
    times, _, power = staggered
    echoes = np.column_stack([power, 1e6 * power]).ravel()
    both = clutter_level(echoes, (times[:, None] + [0, 0.001]).ravel(), min_interval=0.005)
    np.testing.assert_allclose(both.level[::2], clutter_level(power, times).level, rtol=1e-6)


@pytest.mark.parametrize("times", [np.arange(99), np.zeros(100), np.arange(100)[::-1]])
def test_bad_times_are_named(times):
    with pytest.raises(InputError, match="times must be"):
        clutter_level(np.arange(100.0), times)


def test_blanked_pulses_count_as_missing(staggered):
    times, _, power = (array[:500] for array in staggered)
    levels = [
        clutter_level(np.where(times % 1 < 0.5, power, blank), times).level for blank in (0, np.nan)
    ]
    np.testing.assert_array_equal(*levels)
