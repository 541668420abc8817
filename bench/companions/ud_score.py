"""UD filters and their score: an ill-conditioned model, and regressions that drift."""

from functools import partial

import numpy as np
from arch.data import sp500

from bench.companions.common import Options
from bench.study import table
from detector import estimation as est

THETA = 3.0
BOUNDS = [(0.01, 100.0)]


def ill_conditioned(delta: float, theta: np.ndarray) -> est.LinearModel:
    """Two nearly equal, nearly exact sensors: Re is singular once delta**2 rounds away."""
    return est.LinearModel(
        transition=np.array([[1, 1, 0.5, 0.5], [0, 1, 1, 1], [0, 0, 1, 0], [0, 0, 0, 0.606]]),
        measurement=np.array([[1, 1, 1, 1], [1, 1, 1, 1 + delta]]),
        process_noise=np.diag([0, 0, 0, 0.0063]),
        observation_noise=(theta[0] * delta) ** 2 * np.eye(2),
        initial_mean=np.zeros(4),
        initial_covariance=theta[0] ** 2 * np.eye(4),
    )


def simulate(delta: float, seed: int) -> np.ndarray:
    model, rng = ill_conditioned(delta, np.array([THETA])), np.random.default_rng(seed)
    state, y = rng.normal(0, THETA, 4), rng.normal(0, THETA * delta, (100, 2))
    for row in y:
        row += model.measurement @ state
        state = model.transition @ state + np.sqrt(model.process_noise) @ rng.standard_normal(4)
    return y


def estimate(y: np.ndarray, delta: float, form: str, analytic: bool) -> float:
    family = partial(ill_conditioned, delta)
    if analytic:
        return est.fit_linear(family, [1.0], y, bounds=BOUNDS, form=form).parameters[0]
    return est.maximise(
        lambda theta: est.linear_filter(family(theta), y, form=form).log_likelihood, [1.0], BOUNDS
    ).parameters[0]


def estimates(delta: float, form: str, runs: int, analytic: bool = True) -> np.ndarray:
    """One estimate a run; NaN where the filter could not give a likelihood."""
    return np.array(
        [estimate(simulate(delta, seed), delta, form, analytic) for seed in range(runs)]
    )


def mape(found: np.ndarray) -> float:
    return float(100 * np.mean(np.abs(found - THETA)) / THETA)


def summary(found: np.ndarray) -> str:
    failed, found = np.isnan(found).sum(), found[~np.isnan(found)]
    if not len(found):
        return "fails"
    text = f"{found.mean():.2f}, {np.sqrt(np.mean((found - THETA) ** 2)):.2f}, {mape(found):.1f} %"
    return f"{text} ({failed} fail)" if failed else text


def report(options: Options) -> None:
    schemes = [(form, analytic) for form in ("conventional", "ud") for analytic in (False, True)]
    table(
        "Table I: mean, RMSE and MAPE of theta = 3",
        ["delta", *(f"{form}, {'analytic' if exact else 'numerical'}" for form, exact in schemes)],
        (
            [
                delta,
                *(summary(estimates(delta, form, options.runs, exact)) for form, exact in schemes),
            ]
            for delta in 10.0 ** -np.arange(0, 13, 2)
        ),
    )
    found = est.fit_garch_in_mean(100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy())))
    model, efficient = found.model, np.abs(found.slope) < 1.96 * found.slope_deviation
    table(
        "GARCH-in-mean on the S&P 500",
        ["k, alpha, beta", "in mean", "slope drift", "last slope", "days with 0 in the 95 % band"],
        [
            [
                np.array([model.k, model.alpha, model.beta]),
                model.in_mean,
                model.slope_drift,
                found.slope[-1],
                efficient.mean(),
            ]
        ],
    )
    drifts = {name: est.correlation_drift(cell) for name, cell in options.sea().items()}
    table(
        "Pulse-to-pulse correlation of the sea",
        [
            "recording",
            "5th, 50th, 95th percentile",
            "drift",
            "nats a pulse over a fixed coefficient",
        ],
        (
            [name, np.percentile(d.correlation, [5, 50, 95]), d.drift, d.gain]
            for name, d in drifts.items()
        ),
    )
