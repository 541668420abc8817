import numpy as np
import pytest
from scipy import special, stats

from detector.analysis import tails

THRESHOLDS = np.array([0.1, 1, 5, 15])


def test_rayleigh_threshold_is_the_textbook_one():
    assert tails.fit_rayleigh(np.full(3, 2.0)).threshold(1e-4) == pytest.approx(
        -2 * np.log(1e-4), rel=1e-3
    )


def test_weibull_equals_scipy():
    amplitude = 3 * np.random.default_rng(0).weibull(1.2, 5000)
    shape, _, scale = stats.weibull_min.fit(amplitude, floc=0)
    law = tails.fit_weibull(amplitude**2)
    assert law.parameters == pytest.approx({"shape": shape, "scale": scale}, rel=1e-3)
    expected = stats.weibull_min.sf(THRESHOLDS**0.5, shape, scale=scale)
    assert law.exceedance(THRESHOLDS) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("shape", [0.2, 1.0, 6.0])
def test_k_recovers_its_shape_and_equals_the_bessel_form(shape):
    rng = np.random.default_rng(0)
    law = tails.fit_k(rng.gamma(shape, 1 / shape, 200_000) * rng.exponential(size=200_000))
    nu, mean = law.parameters["shape"], law.parameters["mean"]
    assert nu == pytest.approx(shape, rel=0.05)
    z = nu * THRESHOLDS / mean
    bessel = 2 * z ** (nu / 2) * special.kv(nu, 2 * z**0.5) / special.gamma(nu)
    assert law.exceedance(THRESHOLDS) == pytest.approx(bessel, rel=5e-3)


def test_garch_law_matches_a_count(garch):
    counted = tails.measured_exceedance(np.abs(garch(500, 1000).ravel()) ** 2, THRESHOLDS)
    law = tails.garch_law(np.array([0.5, 0.2, 0.3]))
    assert law.exceedance(THRESHOLDS) == pytest.approx(counted, rel=0.15)
