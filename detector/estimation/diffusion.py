"""The continuous-discrete model: a stochastic differential equation, observed at given times."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from detector.estimation.checks import as_covariance, as_matrix, as_times
from detector.estimation.factors import cholesky
from detector.estimation.results import Array
from ingest.errors import InputError

Function = Callable[[Array, float, Any], Any]


@dataclass(frozen=True, kw_only=True)
class DiffusionModel:
    """dy = drift(y, t, parameters) dt + diffusion dW,    z = measurement(y, t, parameters) + noise

    The functions are plain NumPy and get many states at once: y[i] is an array of values of
    state i. `drift` and `measurement` return one entry for each component. `diffusion` is a
    constant (n_states, n_noises) matrix, or such a function that returns the matrix's rows.
    """

    drift: Function
    diffusion: Function | ArrayLike
    measurement: Function
    observation_noise: ArrayLike
    initial_mean: ArrayLike
    initial_covariance: ArrayLike
    parameters: Sequence[float] = ()
    step: float = 0.01  # the longest Euler step


def parameters_as_states(model: DiffusionModel, covariance: ArrayLike) -> DiffusionModel:
    """Append the parameters to the state, as constants with the prior N(parameters, covariance)."""
    n, extra = np.size(model.initial_mean), len(model.parameters)
    given = model.diffusion
    diffusion: Function | ArrayLike
    if callable(given):

        def diffusion(y: Array, t: float, _: Any) -> list[Any]:
            rows = given(y[:n], t, y[n:])
            return [*rows, *[[0.0] * len(rows[0])] * extra]

    else:
        diffusion = np.pad(np.atleast_2d(given), [(0, extra), (0, 0)])
    return dataclasses.replace(
        model,
        drift=lambda y, t, _: [*model.drift(y[:n], t, y[n:]), *[0.0] * extra],
        diffusion=diffusion,
        measurement=lambda y, t, _: model.measurement(y[:n], t, y[n:]),
        initial_mean=np.r_[model.initial_mean, model.parameters],
        initial_covariance=block_diag(
            model.initial_covariance, as_covariance(covariance, extra, "covariance")
        ),
        parameters=(),
    )


class System:
    """A checked model, evaluated on arrays of shape (batch, n_states, n_points)."""

    def __init__(self, model: DiffusionModel) -> None:
        if not model.step > 0:
            raise InputError("step must be positive")
        self.model = model
        self.n_states = n = np.size(model.initial_mean)
        self.n_observed = len(np.atleast_2d(model.observation_noise))
        self.mean = as_matrix(np.ravel(model.initial_mean), (1, n), "initial_mean").T
        self.covariance = as_covariance(model.initial_covariance, n, "initial_covariance")
        self.noise = as_covariance(model.observation_noise, self.n_observed, "observation_noise")
        self.noise_root = cholesky(self.noise[None])[0]
        self.constant = None
        if not callable(model.diffusion):
            width = np.atleast_2d(model.diffusion).shape[1]
            self.constant = as_matrix(model.diffusion, (n, width), "diffusion")

    def drift(self, y: Array, t: float) -> Array:
        return _stack(self._call(self.model.drift, y, t), y, self.n_states, "drift")

    def measurement(self, y: Array, t: float) -> Array:
        return _stack(self._call(self.model.measurement, y, t), y, self.n_observed, "measurement")

    def diffusion(self, y: Array, t: float) -> Array:
        """(batch, n_states, n_noises, n_points); a constant has 1 for the first and the last."""
        if self.constant is not None:
            return self.constant[None, :, :, None]
        rows = self._call(self.model.diffusion, y, t)
        entries = [entry for row in rows for entry in row]
        flat = _stack(entries, y, self.n_states * len(rows[0]), "diffusion")
        return flat.reshape(len(y), self.n_states, -1, y.shape[2])

    def spread(self, y: Array, t: float) -> Array:
        """diffusion @ diffusion', as (batch, n_states, n_states, n_points)."""
        g = self.diffusion(y, t)
        return np.einsum("birm,bjrm->bijm", g, g)

    def draw_initial(self, n_points: int, share: float, rng: np.random.Generator) -> Array:
        """(1, n_states, n_points) about the initial mean, with a share of its covariance."""
        root = cholesky(share * self.covariance[None])
        return self.mean + root @ rng.standard_normal((self.n_states, n_points))

    def euler_maruyama(self, y: Array, t: float, dt: float, rng: np.random.Generator) -> Array:
        g = self.diffusion(y, t) * np.sqrt(dt)
        shocks = rng.standard_normal((len(y), g.shape[2], y.shape[2]))
        moved = self.drift(y, t) * dt
        moved += y
        moved += (g * shocks[:, None]).sum(axis=2) if self.constant is None else g[..., 0] @ shocks
        return moved

    def steps(self, start: float, end: float) -> Iterator[tuple[float, float]]:
        """The time and length of each Euler step from start to end."""
        count = int(np.ceil((end - start) / self.model.step * (1 - 1e-9)))
        for i in range(count):
            yield start + i * (end - start) / count, (end - start) / count

    def _call(self, function: Any, y: Array, t: float) -> Any:
        return function(y.swapaxes(0, 1), t, self.model.parameters)


def _stack(entries: Any, y: Array, count: int, name: str) -> Array:
    if len(entries) != count:
        raise InputError(f"{name} must return {count} entries, not {len(entries)}")
    out = np.empty((len(y), count, y.shape[2]))
    for i, entry in enumerate(entries):
        out[:, i] = entry
    return out


def simulate_diffusion(
    model: DiffusionModel, times: ArrayLike, n_runs: int = 1, seed: int = 0
) -> tuple[Array, Array]:
    """States (n_runs, n_times, n_states) and their observations, by Euler-Maruyama."""
    system, rng = System(model), np.random.default_rng(seed)
    times = as_times(times, np.size(times))
    y = system.draw_initial(n_runs, 1.0, rng)
    states, observations = [], []
    for start, end in zip(np.r_[times[0], times[:-1]], times, strict=True):
        for t, dt in system.steps(start, end):
            y = system.euler_maruyama(y, t, dt, rng)
        noise = system.noise_root @ rng.standard_normal((system.n_observed, n_runs))
        states.append(y[0].T)
        observations.append((system.measurement(y, end)[0] + noise).T)
    return np.stack(states, axis=1), np.stack(observations, axis=1)
