"""NARX by UKF, NARX by EKF and AR(1)-GARCH(1,1), as predictors of the squared residual."""

import numpy as np
from arch.data import wti

from bench.companions.common import DECIMATION, Options
from bench.study import table
from detector import estimation as est

N_TRAIN, N_TEST = 1000, 575
STARTS, PASSES = 35, 20


def oil_returns() -> np.ndarray:
    return 100 * np.diff(np.log(wti.load().dropna().to_numpy()[:, 0]))


def compare(series: np.ndarray, starts: int, passes: int) -> dict[str, np.ndarray]:
    """Each method's NRMSE on the test part, from each random start.

    All three predict the same target: the squared residual of the best AR(1)-GARCH fit.
    """
    series = series[: N_TRAIN + N_TEST] / series[:N_TRAIN].std()
    best = est.garch_in_mean_filter(est.fit_ar_garch(series[:N_TRAIN]).model, series)
    squares = np.r_[series[0], best.residual[1:]] ** 2
    unit = squares[:N_TRAIN].mean()
    scaled, training = squares / unit, squares[:N_TRAIN] / unit
    network = est.Narx(observation_noise=training.var())

    def predict(method: str, seed: int) -> np.ndarray:
        if method == "garch":
            start = np.random.default_rng(seed).uniform([0.1, 0.05, -0.5], [0.99, 0.95, 0.5])
            model = est.fit_ar_garch(series[:N_TRAIN], start).model
            return est.garch_in_mean_filter(model, series).variance
        weights = est.train_narx(
            network, training, training, method=method, passes=passes, seed=seed
        )
        return unit * est.predict_narx(network, weights, scaled)

    return {
        method: np.array(
            [
                est.nrmse(squares[N_TRAIN:], predict(method, seed)[N_TRAIN:])
                for seed in range(starts)
            ]
        )
        for method in ("ukf", "ekf", "garch")
    }


def report(options: Options) -> None:
    in_phase = {name: cell[::DECIMATION].real for name, cell in options.sea().items()}
    table(
        f"Table 3: mean (variance) of the NRMSE over {STARTS} starts",
        ["series", "NARX, UKF", "NARX, EKF", "AR(1)-GARCH(1,1)"],
        (
            [
                name,
                *(
                    f"{e.mean():.3f} ({e.var():.1e})"
                    for e in compare(series, STARTS, PASSES).values()
                ),
            ]
            for name, series in {"WTI crude oil": oil_returns(), **in_phase}.items()
        ),
    )
