import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from detector import Detector
from detector.levels import factors
from ingest.errors import InputError
from tests.clutter import decisions, k_clutter

WINDOWS = ["ca", "go", "so", "os"]


def level_by_hand(method, row, cell, guard, n):
    live = np.flatnonzero(row)
    at = np.searchsorted(live, cell)
    sides = row[live[: max(at - guard, 0)]][::-1], row[live[at + guard + 1 :]]
    short, long = sorted(sides, key=len)
    halves = long[:n], np.concatenate([short, long[n:]])[:n]
    if method == "os":
        rank = round(1.5 * n)
        return np.sort(np.concatenate(halves))[rank - 1] / factors.ordered_mean(n, rank)
    return {"ca": np.mean, "go": max, "so": min}[method]([half.mean() for half in halves])


@given(
    method=st.sampled_from(WINDOWS),
    guard=st.integers(0, 3),
    n=st.integers(1, 20),
    spare=st.integers(0, 40),
    blanked=st.integers(0, 5),
    seed=st.integers(0, 99),
)
def test_every_cell_gets_its_own_window(method, guard, n, spare, blanked, seed):
    rng = np.random.default_rng(seed)
    row = np.ceil(8 * rng.standard_exponential(2 * (guard + n) + 1 + spare + blanked))  # with ties
    row[rng.choice(len(row), blanked, replace=False)] = 0
    detector = Detector(len(row), method=method, guard_cells=guard, reference_cells=n)
    clutter = detector.process(row[None], levels=True).clutter[0]
    expected = [level_by_hand(method, row, cell, guard, n) for cell in np.flatnonzero(row)]
    np.testing.assert_allclose(clutter[row > 0], expected, rtol=1e-5)


@pytest.mark.parametrize("n", [1, 4, 16])
@pytest.mark.parametrize("pfa", [1e-2, 1e-6])
def test_factors_equal_numerical_integration(n, pfa):
    side, rank = stats.gamma(n, scale=1 / n), round(1.5 * n)
    mean = factors.ordered_mean(n, rank)
    distributions = [
        (factors.cell_averaging(pfa, n), stats.gamma(2 * n, scale=0.5 / n).cdf),
        (factors.greatest_of(pfa, n), lambda z: side.cdf(z) ** 2),
        (factors.smallest_of(pfa, n), lambda z: side.cdf(z) * (1 + side.sf(z))),
        (
            factors.ordered_statistic(pfa, n, rank),
            lambda z: stats.beta.cdf(-np.expm1(-z * mean), rank, 2 * n - rank + 1),
        ),
    ]
    for factor, cdf in distributions:
        rate, _ = integrate.quad(
            lambda power, factor=factor, cdf=cdf: np.exp(-power) * cdf(power / factor),
            0, 100, epsabs=0,
        )  # fmt: skip
        assert rate == pytest.approx(pfa, rel=1e-5)


@pytest.mark.parametrize("method", [*WINDOWS, "map"])
def test_exact_factors_hold_the_rate_at_the_edges_too(method):
    power = np.random.default_rng(1).standard_exponential((100_000, 40), np.float32)
    mask = decisions(power, method=method, pfa=1e-2, threshold="textbook")[2000:]
    np.testing.assert_allclose(mask.mean(axis=0), 1e-2, rtol=0.15)
    assert mask.mean() == pytest.approx(1e-2, rel=0.03)


@pytest.mark.parametrize("method", [*WINDOWS, "map"])
def test_calibration_mends_them_on_spiky_clutter(method):
    sea = k_clutter(np.random.default_rng(2), 30_000, 64, shape=0.7)
    assert decisions(sea, method=method, pfa=1e-3, threshold="textbook")[8000:].mean() > 5e-3
    assert decisions(sea, method=method, pfa=1e-3)[8000:].mean() == pytest.approx(1e-3, rel=0.3)


def test_a_window_needs_cells():
    with pytest.raises(InputError, match="at least 7 range cells, not 1"):
        Detector(1, method="ca")
