import numpy as np
import pytest
from arch.data import wti
from arch.univariate import ARX, GARCH

from detector.estimation import correlation_drift
from detector.estimation.garch_in_mean import (
    GarchInMean,
    fit_ar_garch,
    fit_garch_in_mean,
    garch_in_mean_filter,
)
from ingest.errors import InputError


def simulate(slope, seed, in_mean=0.0, coherent=False):
    shocks = np.random.default_rng(seed).standard_normal((len(slope), 2))
    shocks = shocks @ [1, 1j] / np.sqrt(2) if coherent else shocks[:, 0]
    y, h = np.zeros_like(shocks), 1.0
    for r in range(1, len(y)):
        e = np.sqrt(h) * shocks[r]
        y[r] = slope[r] * y[r - 1] + in_mean * h + e
        h = 0.1 + 0.7 * h + 0.2 * abs(e) ** 2
    return y


@pytest.mark.parametrize("coherent", [False, True])
def test_filter_equals_the_conventional_kalman_filter(coherent):
    y = simulate(np.full(300, 0.5), 0, coherent=coherent)
    ours = garch_in_mean_filter(GarchInMean(0.1, 0.7, 0.2, 0.3, 0.05, 0.02, 0.1, 2, 1, 1.5), y)
    state, cov, h, e, total = np.array([0, 0.1]), np.diag([2.0, 1.0]), 1.5, np.sqrt(1.5), 0.0
    for r in range(1, len(y)):
        cov, h = cov + np.diag([0.05, 0.02]) ** 2, 0.1 + 0.7 * h + 0.2 * abs(e) ** 2
        z = np.array([1, y[r - 1]])
        e, s = y[r] - z @ state - 0.3 * h, (z @ cov @ z.conj()).real + h
        gain = cov @ z.conj() / s
        state, cov = state + gain * e, cov - np.outer(gain, z @ cov)
        total -= (
            np.log(np.pi * s) + abs(e) ** 2 / s
            if coherent
            else (np.log(2 * np.pi * s) + e**2 / s) / 2
        )
        np.testing.assert_allclose([ours.intercept[r], ours.slope[r]], state, atol=1e-10)
        assert ours.slope_deviation[r] ** 2 == pytest.approx(cov[1, 1].real)
    assert ours.log_likelihood == pytest.approx(total)


def test_ar_garch_agrees_with_arch_on_oil_prices():
    returns = 100 * np.diff(np.log(wti.load().dropna().to_numpy()[-3000:, 0]))
    lagged = ARX(returns, lags=1, constant=False, volatility=GARCH())
    slope, omega, on_power, on_variance = lagged.fit(disp="off").params
    model = fit_ar_garch(returns).model
    ours = [model.initial_slope, model.k, model.alpha, model.beta]
    np.testing.assert_allclose(ours, [slope, omega, on_variance, on_power], atol=0.005)


def test_garch_in_mean_recovers_its_coefficients_and_a_moving_slope():
    slope = 0.4 * np.sin(np.linspace(0, 6, 8000))
    found = fit_garch_in_mean(simulate(slope, 1, in_mean=0.3))
    model = found.model
    ours = [model.k, model.alpha, model.beta, model.in_mean]
    np.testing.assert_allclose(ours, [0.1, 0.7, 0.2, 0.3], atol=0.06)
    assert np.mean(np.abs(found.slope - slope) < 2 * found.slope_deviation) > 0.85


def test_drift_follows_correlation_and_doppler_across_a_gap():
    correlation, doppler = np.linspace(0.9, 0.4, 8000), np.linspace(-0.1, 0.1, 8000)
    pulses = 1e-6 * simulate(correlation * np.exp(2j * np.pi * doppler), 2, coherent=True)
    pulses[3000:3050] = np.nan
    found = correlation_drift(pulses + 5e-6)
    assert np.abs(found.correlation - correlation)[200:].mean() < 0.04
    assert np.abs(found.doppler - doppler)[200:].mean() < 0.012
    assert found.gain > 0.05


def test_steady_correlation_shows_no_drift():
    pulses = simulate(np.full(8000, 0.8), 3, coherent=True)
    found = correlation_drift(pulses)
    assert found.gain < 1e-3
    assert np.abs(found.correlation[1000:] - 0.8).max() < 0.05
    from_power = correlation_drift(np.abs(pulses) ** 2)
    assert from_power.doppler is None
    amplitude = np.abs(pulses)
    lag_one = np.corrcoef(amplitude[1:], amplitude[:-1])[0, 1]
    assert np.median(from_power.correlation) == pytest.approx(lag_one, abs=0.07)


def test_pulses_without_neighbours_are_refused():
    pulses = np.arange(200.0)
    pulses[::2] = np.nan
    with pytest.raises(InputError, match="follow one another"):
        correlation_drift(pulses)
