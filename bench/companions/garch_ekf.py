"""GARCH from the EKF likelihood: the paper's example, with the states hidden and known."""

import numpy as np

from bench.companions.common import DECIMATION, Options
from bench.study import table
from detector import estimation as est
from detector import fit_qmle

# The paper's (1, 0.3, 0.5) in this project's order: k, on the variance, on the power.
TRUTH = np.array([1.0, 0.5, 0.3])
N_SAMPLES = 1000


def simulate(q: float, seed: int, disturbance: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The variance and the sample, for shocks of variance q; `disturbance` adds to the former."""
    rng = np.random.default_rng(seed)
    shocks = rng.normal(0, np.sqrt(q), N_SAMPLES)
    variance = rng.normal(0, np.sqrt(disturbance), N_SAMPLES)
    variance[0] = TRUTH[0] / (1 - TRUTH[1] - q * TRUTH[2])
    for r in range(1, N_SAMPLES):
        variance[r] += TRUTH @ [1, variance[r - 1], variance[r - 1] * shocks[r - 1] ** 2]
    return variance, np.sqrt(variance) * shocks


def from_samples(q: float, runs: int) -> np.ndarray:
    """Only q k and q beta show in the samples, so q is taken as known."""
    fits = [est.fit_garch_ekf(simulate(q, seed)[1] ** 2) for seed in range(runs)]
    return np.array([fit.coefficients for fit in fits]) / [q, 1, q]


def from_states(q: float, runs: int, disturbance: float) -> np.ndarray:
    """With the variance known, its recursion is a linear regression."""
    found = []
    for seed in range(runs):
        variance, y = simulate(q, seed, disturbance)
        regressors = np.column_stack([np.ones(N_SAMPLES), variance, y**2])
        found.append(np.linalg.lstsq(regressors[:-1], variance[1:])[0])
    return np.array(found)


def state_errors(q: float, runs: int) -> np.ndarray:
    """Mean squared error of both states, filtered with the fitted coefficients."""
    errors = []
    for seed, (k, alpha, beta) in enumerate(from_samples(q, runs)):
        variance, y = simulate(q, seed)
        found = est.garch_filter(est.TwoStateGarch(k, alpha, beta, shock_variance=q), y)
        errors.append((found.mean - np.column_stack([variance, y / np.sqrt(variance)])) ** 2)
    return np.mean(errors, axis=(0, 1))


def report(options: Options) -> None:
    runs = options.runs
    cases = {
        "samples alone, Q = 0.1": from_samples(0.1, runs),
        "samples alone, Q = 1": from_samples(1.0, runs),
        "states known, Q = 0.1": from_states(0.1, runs, 0.0),
        "states known, Q = 0.1 on both": from_states(0.1, runs, 0.1),
    }
    table(
        "Table I: k = 1, alpha = 0.5, beta = 0.3",
        ["fitted from", "mean", "mean squared error"],
        ([name, c.mean(axis=0), np.mean((c - TRUTH) ** 2, axis=0)] for name, c in cases.items()),
    )
    table(
        "Mean squared error of the states",
        ["Q", "variance, shock"],
        ([q, state_errors(q, runs)] for q in (0.1, 1.0)),
    )
    powers = {name: np.abs(cell[::DECIMATION]) ** 2 for name, cell in options.sea().items()}
    table(
        "k, alpha, beta of the sea, in units of its mean power",
        ["recording", "EKF likelihood", "QMLE"],
        (
            [
                name,
                est.fit_garch_ekf(p / p.mean()).coefficients,
                fit_qmle(p / p.mean()).coefficients,
            ]
            for name, p in powers.items()
        ),
    )
