"""NARX by UKF, NARX by EKF, AR(1)-GARCH(1,1) and a constant, as predictors of the variance h."""

import numpy as np
from arch.data import wti

from bench.companions.common import DECIMATION, Options
from bench.study import table
from detector import estimation as est

N_TRAIN, N_TEST = 1000, 575
STARTS, PASSES = 35, 20
# The paper's Table 2, whose alpha + beta is over 1, and a stationary process to set beside it.
SOYBEANS = est.GarchInMean(4.08e-6, 0.747, 0.262, initial_slope=0.31, initial_variance=1e-4)
STATIONARY = est.GarchInMean(0.05, 0.85, 0.10, initial_slope=0.31)
# h has no noise of its own; this allows for the network's misfit, in units of h's mean squared.
NETWORK = est.Narx(observation_noise=0.1)


def simulate(model: est.GarchInMean, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """An AR(1)-GARCH(1,1) series and its true h."""
    shocks = np.random.default_rng(seed).standard_normal(N_TRAIN + N_TEST)
    series, variance = np.zeros(len(shocks)), np.full(len(shocks), model.initial_variance)
    residual = 0.0
    for t in range(1, len(shocks)):
        variance[t] = model.k + model.alpha * variance[t - 1] + model.beta * residual**2
        residual = np.sqrt(variance[t]) * shocks[t]
        series[t] = model.initial_slope * series[t - 1] + residual
    return series, variance


def with_fitted_variance(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nobody observes a measured series' h: that of a fit to both parts stands for it."""
    series = series[: N_TRAIN + N_TEST]
    return series, est.fit_ar_garch(series).variance


def oil_returns() -> np.ndarray:
    return 100 * np.diff(np.log(wti.load().dropna().to_numpy()[:, 0]))


def compare(
    series: np.ndarray, variance: np.ndarray, starts: int, passes: int
) -> dict[str, np.ndarray]:
    """Each method's NRMSE of h on the test part: one for each random start, if it has any.

    The networks learn h from past squared residuals, and the constant is h's mean, on the
    training part. GARCH is fitted to that part of the series, and never sees h.
    """
    garch = est.garch_in_mean_filter(est.fit_ar_garch(series[:N_TRAIN]).model, series)
    mean = variance[:N_TRAIN].mean()
    inputs, targets = np.r_[series[0], garch.residual[1:]] ** 2 / mean, variance / mean

    def network(method: str, seed: int) -> np.ndarray:
        weights = est.train_narx(
            NETWORK, inputs[:N_TRAIN], targets[:N_TRAIN], method=method, passes=passes, seed=seed
        )
        return mean * est.predict_narx(NETWORK, weights, inputs)

    predictions = {
        "ukf": [network("ukf", seed) for seed in range(starts)],
        "ekf": [network("ekf", seed) for seed in range(starts)],
        "garch": [garch.variance],
        "constant": [np.full(len(series), mean)],
    }
    return {
        method: np.array([est.nrmse(variance[N_TRAIN:], h[N_TRAIN:]) for h in predicted])
        for method, predicted in predictions.items()
    }


def _summary(errors: np.ndarray) -> str:
    if len(errors) == 1:
        return f"{errors[0]:.2f}"
    return f"{np.median(errors):.2f}, {errors.mean():.2f}, {errors.max():.2f}"


def report(options: Options) -> None:
    measured = {"WTI crude oil": oil_returns()}
    measured |= {name: cell[::DECIMATION].real for name, cell in options.sea().items()}
    cases = {
        "simulated, the paper's coefficients": simulate(SOYBEANS, 0),
        "simulated, stationary": simulate(STATIONARY, 0),
        **{name: with_fitted_variance(series) for name, series in measured.items()},
    }
    starts = min(STARTS, options.runs)
    table(
        f"Table 3: NRMSE of h; for the networks its median, mean and worst over {starts} starts",
        ["series", "NARX, UKF", "NARX, EKF", "AR(1)-GARCH(1,1)", "constant"],
        (
            [name, *map(_summary, compare(*case, starts, PASSES).values())]
            for name, case in cases.items()
        ),
    )
