import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.stattools import acf

from detector.analysis.correlation import autocorrelation, range_correlation, slow_time_correlation


def noise(*shape):
    return np.random.default_rng(1).normal(size=(*shape, 2)) @ [1, 1j]


def speckle(n_pulses, n_cells):
    return lfilter([1], [1, -0.8 * np.exp(0.5j)], noise(n_pulses, n_cells), axis=0)


def test_autocorrelation_equals_statsmodels():
    series = speckle(500, 1).real
    series -= series.mean()
    assert autocorrelation(series, 20).real == pytest.approx(acf(series, nlags=20, adjusted=True))


def test_decimation_follows_the_closed_form_despite_offsets_and_gaps():
    pulses = speckle(20_000, 8) * np.arange(1, 9) + 136 + 137j
    pulses[np.random.default_rng(2).random(20_000) < 0.3] = np.nan
    pulses[:, 3] = 5
    found = slow_time_correlation(pulses)
    assert found.speckle[:10] == pytest.approx(0.8 ** np.arange(10), abs=0.02)
    assert (found.lag, found.resolved) == (8, True)  # 0.8^7 = 0.21, 0.8^8 = 0.17


def test_slow_texture_does_not_count_against_video():
    texture = np.repeat(np.random.default_rng(3).gamma(1, size=(10, 8)), 2000, axis=0)
    found = slow_time_correlation(np.abs(speckle(20_000, 8)) ** 2 * texture)
    assert found.power[30] > 0.3
    assert 7 <= found.lag <= 10
    assert slow_time_correlation(np.abs(noise(20_000, 8)) ** 2 * texture).lag == 1


@pytest.mark.parametrize("video", [False, True])
@pytest.mark.parametrize("width", [1, 2, 3])
def test_guard_cells_span_the_pulse(width, video):
    pulses = lfilter(np.ones(width), [1], noise(400, 64), axis=1) * np.logspace(3, 0, 64)
    assert range_correlation(np.abs(pulses) ** 2 if video else pulses).lag == width


def test_correlation_that_outlasts_the_file_is_a_lower_bound():
    found = slow_time_correlation(np.exp(0.7j * np.arange(100))[:, None] + 0.01 * noise(100, 1))
    assert (found.lag, found.resolved) == (50, False)


def test_too_little_gives_no_answer():
    assert slow_time_correlation(noise(5, 100)) is None
    assert range_correlation(noise(100, 1)) is None
    assert slow_time_correlation(np.ones((100, 4))) is None
