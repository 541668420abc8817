"""Continuous-discrete filters on the Ginzburg-Landau, Lorenz and stochastic-volatility models."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bench.companions.common import Options
from bench.study import table
from detector import estimation as est

Filter = Callable[[est.DiffusionModel, np.ndarray, np.ndarray], est.Filtered]
DIVERGED = 5000  # the paper's limit on a mean or a covariance

DOUBLE_WELL = est.DiffusionModel(
    drift=lambda y, t, _: y - 0.1 * y * y * y,
    diffusion=2.0,
    measurement=lambda y, t, _: y,
    observation_noise=1.0,
    initial_mean=0.0,
    initial_covariance=1.0,
    step=0.1,
)
# The paper does not give its times, only that they are irregular and the first interval is long.
DOUBLE_WELL_TICKS = [0, 40, 60, 80, 100, 110, 120, 135, 137, 150, 151, 170, 190, 200]


def _lorenz(state: np.ndarray, t: float, parameters: Sequence[float]) -> list[np.ndarray]:
    (x, y, z), (sigma, r, b) = state, parameters
    return [sigma * (y - x), x * (r - z) - y, x * y - b * z]


LORENZ = est.DiffusionModel(
    drift=_lorenz,
    diffusion=4 * np.eye(3),
    measurement=lambda y, t, _: y,
    observation_noise=0.1 * np.eye(3),
    initial_mean=np.zeros(3),
    initial_covariance=10 * np.eye(3),
    parameters=(10, 28, 8 / 3),
    step=0.01,
)

VOLATILITY = est.DiffusionModel(
    drift=lambda y, t, _: [0.07 * y[0], 0.2 - y[1]],
    diffusion=lambda y, t, _: [[y[1] * y[0], 0], [0, 0.2]],
    measurement=lambda y, t, _: y[:1],
    observation_noise=0.0,
    initial_mean=[100, 0.2],
    initial_covariance=np.diag([1, 0.01]),
    step=1 / 365,
)


def by_rule(rule: est.Rule) -> Filter:
    return partial(est.moment_filter, rule=rule)


def by_particles(sizes: Sequence[int]) -> dict[str, Filter]:
    return {
        f"Monte Carlo, {n}": partial(est.monte_carlo_filter, n_particles=n, seed=1) for n in sizes
    }


def usual_filters(n_states: int) -> dict[str, Filter]:
    return {
        "EKF": by_rule(est.taylor(n_states)),
        "second order": by_rule(est.taylor(n_states, 2, truncated=True)),
        "UKF, kappa 0": by_rule(est.unscented(n_states)),
    }


def sample(
    model: est.DiffusionModel, n_steps: int, observed: Sequence[int] | slice, runs: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times and states at every Euler step, and observations that are NaN but at `observed`."""
    times = model.step * np.arange(n_steps + 1)
    states, everywhere = est.simulate_diffusion(model, times, runs)
    observations = np.full_like(everywhere, np.nan)
    observations[:, observed] = everywhere[:, observed]
    return times, states, observations


def surviving(found: est.Filtered) -> np.ndarray:
    small_mean = (np.abs(found.mean) < DIVERGED).all(axis=(1, 2))
    return small_mean & (np.abs(found.covariance) < DIVERGED).all(axis=(1, 2, 3))


def double_well(runs: int, particles: Sequence[int]) -> dict[str, np.ndarray]:
    """Each filter's errors (surviving runs, 201 steps)."""
    times, states, z = sample(DOUBLE_WELL, 200, DOUBLE_WELL_TICKS, runs)
    filters = {
        "Gaussian sum, 50": est.gaussian_sum_filter,
        "local linearisation": est.local_linear_filter,
        "higher order (2, 3)": by_rule(est.taylor(1, 3)),
        **usual_filters(1),
        **{f"UKF, kappa {kappa}": by_rule(est.unscented(1, kappa)) for kappa in (1, 2, 3)},
        **{f"Gauss-Hermite, {m}": by_rule(est.gauss_hermite(1, m)) for m in (3, 4)},
        "simulated moments, 1000": by_rule(est.simulated(1)),
        **by_particles(particles),
    }
    results = {name: run(DOUBLE_WELL, times, z) for name, run in filters.items()}
    return {name: (states - r.mean)[surviving(r), :, 0] for name, r in results.items()}


def lorenz(every: int, runs: int, particles: Sequence[int]) -> dict[str, np.ndarray]:
    """Each filter's errors in x, y, z, sigma, r and b, (surviving runs, 1001 steps, 6)."""
    times, states, z = sample(LORENZ, 1000, slice(None, None, every), runs)
    truth = np.array(LORENZ.parameters)
    model = est.parameters_as_states(replace(LORENZ, parameters=truth + 1), np.eye(3))
    filters = {
        **usual_filters(6),
        "higher order (2, 2)": by_rule(est.taylor(6, 2)),
        **by_particles(particles),
    }
    states = np.concatenate([states, np.broadcast_to(truth, states.shape)], axis=2)
    results = {name: run(model, times, z) for name, run in filters.items()}
    return {name: (r.mean - states)[surviving(r)] for name, r in results.items()}


def volatility(runs: int, particles: int) -> dict[str, tuple[float, float]]:
    """RMSE of the volatility, and the correlation of its estimate with the truth."""
    times, states, z = sample(VOLATILITY, 365, slice(None, None, 7), runs)
    filters = usual_filters(2) | {"Gauss-Hermite, 3": by_rule(est.gauss_hermite(2))}
    scores = {}
    for name, run in (filters | by_particles([particles])).items():
        found, truth = run(VOLATILITY, times, z).mean[:, :, 1], states[:, :, 1]
        follows = np.corrcoef(found.ravel(), truth.ravel())[0, 1] if np.ptp(found) > 1e-6 else 0.0
        scores[name] = rms(found - truth), follows
    return scores


def rms(errors: np.ndarray, axis: int | None = None) -> np.ndarray:
    return np.sqrt(np.mean(errors**2, axis=axis))


def _spread(values: np.ndarray) -> str:
    return f"{values.mean():.4f} ({values.std():.2f})" if len(values) else "-"


def _final(errors: np.ndarray) -> list[object]:
    if not len(errors):
        return ["-"] * 2
    final = errors[:, -1, 3:]
    return [final.mean(axis=0), rms(final, 0)]


def root_summed_squares(errors: np.ndarray) -> np.ndarray:
    """The paper's A, for each run and state."""
    return np.linalg.norm(errors, axis=1)


def report(options: Options) -> None:
    table(
        "Table 2: Ginzburg-Landau, mean (standard deviation) over the runs",
        ["filter", "A: root of the summed squared error", "B: bias", "C: deviation", "runs left"],
        (
            [
                name,
                *map(_spread, (root_summed_squares(e), e.mean(axis=1), e.std(axis=1))),
                len(e),
            ]
            for name, e in double_well(options.runs, (50, 100, 5000)).items()
        ),
    )
    short, long = (lorenz(every, options.runs, options.particles) for every in (20, 50))
    table(
        "Table 3: Lorenz, observed every 0.2: mean (standard deviation) of A",
        ["filter", "x", "y", "z", "sigma", "r", "b"],
        ([name, *map(_spread, root_summed_squares(e).T)] for name, e in short.items()),
    )
    for number, interval, errors in ((4, 0.2, short), (5, 0.5, long)):
        table(
            f"Table {number}: Lorenz sigma, r and b, observed every {interval}",
            ["filter", "bias", "RMSE", "runs left"],
            ([name, *_final(e), len(e)] for name, e in errors.items()),
        )
    table(
        "Stochastic volatility",
        ["filter", "RMSE", "correlation with the truth"],
        ([name, *scores] for name, scores in volatility(options.runs, 5000).items()),
    )
