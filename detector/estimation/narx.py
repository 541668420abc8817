"""A recurrent NARX network whose weights are trained by the EKF or the UKF."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from detector.estimation.checks import as_real_series
from detector.estimation.factors import cholesky
from detector.estimation.results import Array
from detector.estimation.rules import unscented
from ingest.compiled import kernel
from ingest.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Narx:
    """y[t] = c0 + sum of c[i] tanh(b[i] . (1, y[t-1], ..., u[t-1], ...))

    The y fed back are the network's own outputs, and u is a known input. For training, the state
    is those outputs and the weights, which take a random walk. The noises are variances, and
    their defaults suit series of about unit size.
    """

    output_lags: int = 1
    input_lags: int = 1
    hidden: int = 4
    output_noise: float = 1e-3
    weight_noise: float = 1e-7
    observation_noise: float = 1.0
    weight_prior: float = 0.1

    def __post_init__(self) -> None:
        if min(self.output_lags, self.input_lags, self.hidden) < 1:
            raise InputError("the lags and the hidden layer must each number at least 1")
        if not (min(self.output_noise, self.weight_noise) >= 0 < self.observation_noise):
            raise InputError("noises must not be negative, and observation_noise not zero")
        if not self.weight_prior > 0:
            raise InputError("weight_prior must be positive")

    @property
    def n_weights(self) -> int:
        """Each hidden neuron has c[i] and then b[i]; c0 comes last."""
        return self.hidden * (2 + self.output_lags + self.input_lags) + 1


def train_narx(
    model: Narx,
    inputs: ArrayLike,
    targets: ArrayLike,
    *,
    method: str = "ukf",
    kappa: float = 2.0,
    passes: int = 1,
    seed: int = 0,
) -> Array:
    """Weights that predict targets[t] from the inputs before t, from a random start.

    `method` is "ekf" or "ukf". A target that is NaN is not learned from.
    """
    if method not in ("ekf", "ukf"):
        raise InputError(f"method must be ekf or ukf, not {method!r}")
    history, y = _history(model, inputs), as_real_series(targets, "targets")
    if len(y) != len(history):
        raise InputError(f"there are {len(history)} inputs for {len(y)} targets")
    lags, n = model.output_lags, model.output_lags + model.n_weights
    state = np.random.default_rng(seed).normal(0, np.sqrt(model.weight_prior), n)
    covariance = np.diag(np.r_[np.ones(lags), np.full(model.n_weights, model.weight_prior)])
    noise = np.r_[model.output_noise, np.zeros(lags - 1), [model.weight_noise] * model.n_weights]
    rule = unscented(n, kappa)
    points = rule.points if method == "ukf" else rule.points[:0]
    for _ in range(passes):
        state[:lags] = np.nanmean(y)
        r = float(model.observation_noise)
        _train(state, covariance, lags, history, y, noise, r, points, rule.weights)
    return state[lags:]


def predict_narx(model: Narx, weights: ArrayLike, inputs: ArrayLike) -> Array:
    """Run the network from rest: output t has seen the inputs before t, and no target."""
    if np.shape(weights) != (model.n_weights,):
        raise InputError(f"this network has {model.n_weights} weights, not {np.shape(weights)}")
    state = np.r_[np.zeros(model.output_lags), weights]
    return _iterate(state, model.output_lags, _history(model, inputs))


def nrmse(actual: ArrayLike, predicted: ArrayLike) -> float:
    """Root mean square error over the standard deviation: 1 is as good as knowing the mean."""
    actual, predicted = np.asarray(actual), np.asarray(predicted)
    if actual.shape != predicted.shape:
        raise InputError(f"shapes differ: {actual.shape} actual, {predicted.shape} predicted")
    return float(np.sqrt(np.mean((actual - predicted) ** 2) / np.var(actual)))


def _history(model: Narx, inputs: ArrayLike) -> Array:
    """Row t holds u[t-1], u[t-2], ..., with zeros before the start."""
    u = as_real_series(inputs, "inputs")
    if np.isnan(u).any():
        raise InputError("inputs must be finite")
    padded = np.r_[np.zeros(model.input_lags), u[:-1]]
    return np.lib.stride_tricks.sliding_window_view(padded, model.input_lags)[:, ::-1].copy()


@kernel
def _network(state: Array, lags: int, u: Array, gradient: Array) -> float:
    """The next output; its gradient by the state goes to `gradient`, unless that is empty."""
    output = state[-1]
    if len(gradient):
        gradient[:lags] = 0.0
        gradient[-1] = 1.0
    for c in range(lags, len(state) - 1, 2 + lags + len(u)):
        total = state[c + 1]
        for j in range(lags + len(u)):
            total += state[c + 2 + j] * (state[j] if j < lags else u[j - lags])
        activity = np.tanh(total)
        output += state[c] * activity
        if len(gradient):
            slope = state[c] * (1 - activity**2)
            gradient[c], gradient[c + 1] = activity, slope
            for j in range(lags + len(u)):
                gradient[c + 2 + j] = slope * (state[j] if j < lags else u[j - lags])
            for j in range(lags):
                gradient[j] += slope * state[c + 2 + j]
    return output


@kernel
def _push(values: Array, lags: int, newest: float) -> None:
    for j in range(lags - 1, 0, -1):
        values[j] = values[j - 1]
    values[0] = newest


@kernel
def _iterate(state: Array, lags: int, history: Array) -> Array:
    outputs = np.empty(len(history))
    for t in range(len(history)):
        outputs[t] = _network(state, lags, history[t], state[:0])
        _push(state, lags, outputs[t])
    return outputs


@kernel
def _linearise(state: Array, p: Array, lags: int, u: Array, cross: Array) -> tuple[float, float]:
    """The next output's mean and variance; its covariance with the state goes to `cross`."""
    gradient = np.empty(len(state))
    output, variance = _network(state, lags, u, gradient), 0.0
    for i in range(len(state)):
        cross[i] = 0.0
        for j in range(len(state)):
            cross[i] += p[i, j] * gradient[j]
        variance += cross[i] * gradient[i]
    return output, variance


@kernel
def _sample(
    state: Array, p: Array, lags: int, u: Array, cross: Array, points: Array, weights: Array
) -> tuple[float, float]:
    """As `_linearise`, over sigma points."""
    n = len(state)
    root, point = cholesky(p.reshape(1, n, n))[0], np.empty(n)
    centre = _network(state, lags, u, state[:0])
    mean = square = 0.0
    cross[:] = 0.0
    for m in range(len(points)):
        for i in range(n):
            point[i] = state[i]
        for j in range(n):
            if points[m, j] != 0:
                for i in range(j, n):
                    point[i] += root[i, j] * points[m, j]
        change = _network(point, lags, u, state[:0]) - centre
        mean, square = mean + weights[m] * change, square + weights[m] * change**2
        for i in range(n):
            cross[i] += weights[m] * change * (point[i] - state[i])
    return centre + mean, square - mean**2


@kernel
def _train(
    state: Array,
    p: Array,
    lags: int,
    history: Array,
    y: Array,
    noise: Array,
    r: float,
    points: Array,
    weights: Array,
) -> None:
    """Only the new output is nonlinear in the state: the rest shifts down or stays."""
    n = len(state)
    cross = np.empty(n)
    for t in range(len(y)):
        if len(points):
            output, variance = _sample(state, p, lags, history[t], cross, points, weights)
        else:
            output, variance = _linearise(state, p, lags, history[t], cross)
        _push(state, lags, output)
        for i in range(n):
            _push(p[i], lags, cross[i])
        _push(cross, lags, variance)
        for i in range(n):
            _push(p[:, i], lags, cross[i])
            p[i, i] += noise[i]
        if not np.isnan(y[t]):
            cross[0] = p[0, 0]
            inverse = 1 / (p[0, 0] + r)
            for i in range(n):
                state[i] += cross[i] * inverse * (y[t] - output)
                for j in range(n):
                    p[i, j] -= cross[i] * cross[j] * inverse
