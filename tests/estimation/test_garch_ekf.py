import numpy as np
import pytest
from arch import arch_model
from filterpy.kalman import ExtendedKalmanFilter

from detector import fit_qmle
from detector.estimation import fit_garch_ekf
from detector.estimation.garch_ekf import TwoStateGarch, garch_filter
from ingest.errors import InputError


@pytest.fixture(scope="module")
def samples():
    y, variance = np.random.default_rng(0).standard_normal(4000), 5.0
    for r in range(len(y)):
        y[r] *= np.sqrt(variance)
        variance = 1 + 0.5 * variance + 0.3 * y[r] ** 2
    return y


def test_filter_equals_filterpys_ekf(samples):
    y, (k, alpha, beta, q, r) = samples[:200], (1.0, 0.5, 0.3, 0.7, 0.4)
    ours = garch_filter(TwoStateGarch(k, alpha, beta, q, r), y)
    ekf = ExtendedKalmanFilter(2, 1)
    ekf.x, ekf.P, ekf.Q = np.array([np.mean(y**2) / q, 0]), np.diag([0, q]), np.diag([0, q])
    total = 0.0
    for i, sample in enumerate(y):
        ekf.update(
            sample,
            lambda x: np.array([[x[1] / (2 * np.sqrt(x[0])), np.sqrt(x[0])]]),
            lambda x: np.array([x[1] * np.sqrt(x[0])]),
            R=r,
        )
        total += ekf.log_likelihood
        np.testing.assert_allclose(ours.mean[i], ekf.x)
        np.testing.assert_allclose(ours.covariance[i], ekf.P, atol=1e-12)
        v, e = ekf.x
        ekf.F = np.array([[alpha + beta * e**2, 2 * beta * v * e], [0, 0]])
        ekf.predict()
        ekf.x[0] = k + (alpha + beta * e**2) * v
    assert ours.log_likelihood == pytest.approx(total)


def test_only_products_with_the_shock_variance_are_identifiable(samples):
    one = garch_filter(TwoStateGarch(1.0, 0.5, 0.3, shock_variance=0.1), samples)
    other = garch_filter(TwoStateGarch(0.1, 0.5, 0.03), samples)
    assert one.log_likelihood == pytest.approx(other.log_likelihood, rel=1e-12)


def test_fit_agrees_with_arch(samples):
    omega, on_power, on_variance = arch_model(samples, mean="Zero").fit(disp="off").params
    fit = fit_garch_ekf(samples**2)
    assert fit.converged
    np.testing.assert_allclose(fit.coefficients, [omega, on_variance, on_power], rtol=0.02)
    exponential = -np.log(fit.variance) - samples**2 / fit.variance
    assert fit.log_likelihood == pytest.approx(exponential.sum())


def test_fit_and_qmle_both_reach_a_floor_far_below_the_mean():
    power, variance = np.random.default_rng(1).exponential(size=4000), 1.0
    for r in range(len(power)):
        power[r] *= variance
        variance = 0.2 + 0.5 * variance + 0.3 * power[r]
    power[:300] *= np.geomspace(1e12, 1, 300)
    ours, batch = fit_garch_ekf(power), fit_qmle(power)
    assert batch.coefficients[0] < np.exp(-16) * power.mean()
    np.testing.assert_allclose(ours.coefficients, batch.coefficients, rtol=0.1)


def test_fit_ignores_the_unit_and_survives_missing_samples(samples):
    power = samples**2
    power[100:110], power[500] = np.nan, np.inf
    plain, tiny = fit_garch_ekf(power), fit_garch_ekf(power * 1e-20)
    np.testing.assert_allclose(tiny.coefficients * [1e20, 1, 1], plain.coefficients, rtol=1e-3)
    np.testing.assert_allclose(plain.coefficients, [1, 0.5, 0.3], atol=0.2)


@pytest.mark.parametrize(
    ("power", "cause"),
    [
        (np.ones((50, 2)), "one series"),
        (np.arange(5.0), "at least 32"),
        (np.zeros(100), "constant"),
        (np.arange(100.0) - 60, "dB"),
        (["a"] * 50, "numbers"),
    ],
)
def test_bad_power_is_named(power, cause):
    with pytest.raises(InputError, match=cause):
        fit_garch_ekf(power)
