import numpy as np
import pytest
from scipy import integrate, stats

from detector import Detector
from detector.levels import factors, quadrature
from tests.clutter import noise, tone


@pytest.mark.parametrize(("n_bins", "real"), [(0, False), (0, True), (8, False)])
def test_channels_are_summed_in_the_input_s_unit(n_bins, real):
    samples = noise(np.random.default_rng(1), 32, 3, 12) * np.float32([[1e3], [2e3], [5e2]])
    samples = np.abs(samples) ** 2 if real else samples
    samples[:, 1, 4] = np.nan
    settings = {"doppler_bins": n_bins, "balance": False, "method": "ca"}
    alone = [Detector(12, **settings).process(samples[:, c], levels=True).power for c in range(3)]
    detector = Detector(12, n_channels=3, **settings)
    np.testing.assert_allclose(detector.process(samples, levels=True).power, sum(alone), rtol=1e-4)
    assert detector.status().invalid_samples == 32


@pytest.mark.parametrize("n_bins", [0, 8])
def test_each_channel_loses_its_own_offset(n_bins):
    samples = noise(np.random.default_rng(2), 800, 2, 64) + np.complex64([[100], [-70j]])
    detector = Detector(64, n_channels=2, doppler_bins=n_bins, method="ca")
    power = detector.process(samples, levels=True).power
    assert power[len(power) // 2 :].mean() == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("method", ["ca", "go", "so", "os", "map"])
def test_the_textbook_rate_holds_for_a_sum(method):
    power = np.random.default_rng(3).standard_exponential((20_000, 4, 24), np.float32)
    settings = {"method": method, "threshold": "textbook", "reference_cells": 4, "map_memory": 8}
    found = Detector(24, 1e-2, n_channels=4, **settings).process(power)
    assert (found.pulse >= 1000).sum() / (19_000 * 24) == pytest.approx(1e-2, rel=0.07)


def test_a_sum_finds_what_one_channel_misses():
    samples = noise(np.random.default_rng(4), 1600, 8, 40)
    samples[:, :, 20] += tone(1600, -3, 0.25)[:, None] * np.exp(1j * np.arange(8))
    settings = {"method": "ca", "threshold": "textbook", "doppler_bins": 16}
    one = Detector(40, **settings).process(samples[:, 0])
    eight = Detector(40, n_channels=8, **settings).process(samples)
    hits = [((found.cell == 20) & (found.doppler == 0.25)).sum() for found in (one, eight)]
    assert hits[0] < 30 < 95 < hits[1]


@pytest.mark.parametrize("n", [1, 4, 200])
@pytest.mark.parametrize("pfa", [1e-2, 1e-10])
def test_quadrature_equals_the_closed_forms(n, pfa):
    rank = round(1.5 * n)
    mean, on_sample = quadrature.ranked(pfa, 2 * n, rank, 1)
    pairs = [
        (quadrature.mean_of(pfa, 2 * n, 1), factors.cell_averaging(pfa, n)),
        (quadrature.one_of_two(pfa, (n, n), 1, True), factors.greatest_of(pfa, n)),
        (quadrature.one_of_two(pfa, (n, n), 1, False), factors.smallest_of(pfa, n)),
        (mean * on_sample, factors.ordered_statistic(pfa, n, rank)),
    ]
    np.testing.assert_allclose(*zip(*pairs, strict=True), rtol=1e-6)


@pytest.mark.parametrize("summed", [2, 14, 192])
def test_factors_for_a_sum_equal_numerical_integration(summed):
    pfa, sample = 1e-6, stats.gamma(summed, scale=1 / summed)
    near, far, both = (stats.gamma(n * summed, scale=1 / (n * summed)) for n in (3, 8, 11))
    distributions = [
        (quadrature.mean_of(pfa, 11, summed), both.cdf),
        (quadrature.one_of_two(pfa, (3, 8), summed, True), lambda z: near.cdf(z) * far.cdf(z)),
        (quadrature.one_of_two(pfa, (3, 8), summed, False), lambda z: 1 - near.sf(z) * far.sf(z)),
        (quadrature.ranked(pfa, 11, 8, summed)[1], lambda z: stats.binom.sf(7, 11, sample.cdf(z))),
    ]
    power = np.linspace(0, sample.isf(1e-14), 4001)
    for factor, cdf in distributions:
        rate = integrate.simpson(sample.pdf(power) * cdf(power / factor), x=power)
        assert rate == pytest.approx(pfa, rel=1e-4)
    assert sample.sf(factors.known_level(pfa, summed)) == pytest.approx(pfa)
