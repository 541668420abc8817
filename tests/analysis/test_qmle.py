import numpy as np
import pytest
from arch import arch_model
from arch.data import sp500

from detector.analysis.qmle import _cost, fit_growing, fit_qmle
from ingest.errors import InputError

TRUTH = np.array([0.5, 0.2, 0.3])


@pytest.fixture(scope="module")
def power(garch):
    return np.abs(garch(1, 20_000)[0]) ** 2


@pytest.mark.parametrize("guard", [0, 3])
def test_gradient_and_hessian_equal_finite_differences(power, guard):
    samples = power[:600].copy()
    samples[[0, 50, 51, 199, 400]] = np.nan
    edges, point, step = np.array([0, 200, 230, 600]), np.array([0.3, 0.5, 0.15]), 1e-6

    def at(coefficients):
        return _cost(coefficients, samples, edges, guard, 1.3, np.empty(600), True)

    _, gradient, hessian, _ = at(point)
    for i, nudge in enumerate(np.eye(3) * step):
        above, below = at(point + nudge), at(point - nudge)
        assert gradient[i] == pytest.approx((above[0] - below[0]) / (2 * step), rel=1e-6)
        assert hessian[i] == pytest.approx((above[1] - below[1]) / (2 * step), rel=1e-6)


@pytest.mark.parametrize("source", ["simulated", "prices"])
def test_agrees_with_arch_on_a_real_valued_series(source, garch):
    if source == "prices":
        signal = 100 * sp500.load()["Adj Close"].pct_change().dropna().to_numpy()
    else:
        signal = garch(1, 5000, (0.1, 0.7, 0.2))[0].real
    theirs = arch_model(signal, mean="Zero", rescale=False).fit(disp="off", tol=1e-12)
    ours = fit_qmle(signal**2)
    order = ["omega", "beta[1]", "alpha[1]"]  # finance swaps the two names
    assert ours.coefficients == pytest.approx(theirs.params[order].to_numpy(), rel=1e-3)
    assert ours.standard_errors == pytest.approx(theirs.std_err[order].to_numpy(), rel=1e-2)
    assert ours.variance == pytest.approx(theirs.conditional_volatility**2, rel=1e-3)
    gaussian = (ours.log_likelihood - len(signal) * np.log(2 * np.pi)) / 2
    assert gaussian == pytest.approx(theirs.loglikelihood, abs=1e-3)
    assert ours.converged
    assert not ours.on_boundary


def test_standard_errors_match_the_spread_over_runs(garch):
    fits = [fit_qmle(run) for run in garch(60, 4000)]
    spread = np.std([fit.coefficients for fit in fits], axis=0)
    assert np.mean([fit.standard_errors for fit in fits], axis=0) == pytest.approx(spread, rel=0.25)


def test_many_short_series_recover_the_coefficients(garch):
    series = garch(1500, 20)
    fit = fit_qmle(series)
    assert fit.variance.shape == series.shape
    assert np.all(np.abs(fit.coefficients - TRUTH) < 3 * fit.standard_errors)
    assert fit_qmle(series[::-1]).coefficients == pytest.approx(fit.coefficients, rel=1e-5)
    ragged = fit_qmle([row[: 10 + i % 11] for i, row in enumerate(series)] + [np.empty(0)])
    assert np.all(np.abs(ragged.coefficients - TRUTH) < 3 * ragged.standard_errors)


@pytest.mark.parametrize("unit", [1e-200, 1e-12, 1e9, 1e300])
def test_the_unit_of_power_only_scales_k(power, unit):
    plain, scaled = fit_qmle(power[:3000]), fit_qmle(power[:3000] * unit)
    assert scaled.coefficients / [unit, 1, 1] == pytest.approx(plain.coefficients, rel=1e-5)
    assert scaled.standard_errors / [unit, 1, 1] == pytest.approx(plain.standard_errors, rel=1e-4)


def test_a_growing_window_closes_in(power):
    first, middle, last = fit_growing(power, [500, 4000, 20_000])
    assert middle.coefficients == pytest.approx(fit_qmle(power[:4000]).coefficients)
    assert np.all(last.standard_errors < first.standard_errors / 3)
    assert np.all(np.abs(last.coefficients - TRUTH) < 3 * last.standard_errors)
    rows = power.reshape(200, 100)
    (part,) = fit_growing(rows, [3000])
    assert part.coefficients == pytest.approx(fit_qmle(rows[:30]).coefficients)
    with pytest.raises(InputError, match="does not fit"):
        fit_growing(power, [20_001])


def test_guard_cells_delay_the_power(power):
    # Three interleaved streams: each sample is driven by the one three before it.
    fit = fit_qmle(power[:18_000].reshape(3, -1).T.ravel(), guard_cells=2)
    assert fit.coefficients[1:] == pytest.approx([0, 0.3], abs=0.05)
    with pytest.raises(InputError, match="guard_cells"):
        fit_qmle(power, guard_cells=-1)


def test_gaps_are_crossed(power):
    holed = power.copy()
    holed[::17], holed[5] = np.nan, np.inf
    fit = fit_qmle(holed)
    assert fit.n_samples == np.isfinite(holed).sum()
    assert np.isfinite(fit.variance).all()
    assert np.all(np.abs(fit.coefficients - TRUTH) < 3 * fit.standard_errors)


def test_constant_power_leaves_the_coefficients_undetermined():
    fit = fit_qmle(np.full(200, 7, np.uint8))
    assert fit.variance == pytest.approx(7)
    assert np.isinf(fit.standard_errors).all()


def test_mostly_zero_power_fits(power):
    fit = fit_qmle(np.where(power > 3, power, 0))
    assert fit.converged
    assert fit.variance.min() > 0


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ([], "10 finite samples"),
        ([np.nan] * 50, "10 finite samples"),
        (np.zeros(50), "every sample is zero"),
        (np.linspace(-1, 1, 50), "negative"),
        (np.ones((50, 1)), "transpose"),
        (np.ones((5, 5, 5)), "rows of series"),
        ([np.ones(20), np.ones((2, 20))], "one-dimensional"),
        (["a"] * 50, "numbers"),
    ],
)
def test_bad_input_is_named(bad, cause):
    with pytest.raises(InputError, match=cause):
        fit_qmle(bad)
