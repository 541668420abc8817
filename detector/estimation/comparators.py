"""Continuous-discrete filters that go beyond an expectation rule.

Each takes and returns what `moment_filter` does.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from detector.estimation.diffusion import DiffusionModel, System
from detector.estimation.factors import cholesky, whiten
from detector.estimation.moments import Gaussian, innovate, run
from detector.estimation.results import Array, Filtered
from detector.estimation.rules import taylor, unscented
from ingest.errors import InputError

# A mixture starts with this share of the initial covariance inside each component.
_COMPONENT_SHARE = 0.1


def local_linear_filter(
    model: DiffusionModel, times: ArrayLike, observations: ArrayLike
) -> Filtered:
    """Expand the drift by Ito's formula once, at each observation, and keep that until the next.

    f(y, t) = f + f' (y - mean) + f'' g g' (t - t_observed) / 2
    """
    system = System(model)
    return run(system, times, observations, lambda size: _LocalLinear(system, size))


def gaussian_sum_filter(
    model: DiffusionModel,
    times: ArrayLike,
    observations: ArrayLike,
    n_components: int = 50,
    seed: int = 0,
) -> Filtered:
    """A bank of EKFs, started across the prior and weighted by their likelihoods."""
    if n_components < 1:
        raise InputError("n_components must be at least 1")
    system, rng = System(model), np.random.default_rng(seed)
    return run(system, times, observations, lambda size: _Sum(system, size, n_components, rng))


def monte_carlo_filter(
    model: DiffusionModel,
    times: ArrayLike,
    observations: ArrayLike,
    n_particles: int = 5000,
    seed: int = 0,
) -> Filtered:
    """Simulate trajectories, and resample them at each observation.

    The last Euler step before an observation is kept as a Gaussian and conditioned on it, so
    observations may be free of noise.
    """
    if n_particles < 2:
        raise InputError("n_particles must be at least 2")
    system, rng = System(model), np.random.default_rng(seed)
    return run(system, times, observations, lambda size: _Particles(system, size, n_particles, rng))


class _LocalLinear(Gaussian):
    def __init__(self, system: System, size: int) -> None:
        super().__init__(system, size, taylor(system.n_states))
        self.second_order = taylor(system.n_states, 2)
        self.stale = np.ones(size, dtype=bool)
        self.expansion = [np.zeros((size, 1, 1))] * 6

    def advance(self, t: float, dt: float) -> None:
        if self.stale.any():
            pairs = zip(self._expand(t), self.expansion, strict=True)
            self.expansion = [np.where(self.stale[:, None, None], new, old) for new, old in pairs]
            self.stale[:] = False
        since, anchor, drift, jacobian, curvature, spread = self.expansion
        self.mean = (
            self.mean + (drift + jacobian @ (self.mean - anchor) + curvature * (t - since)) * dt
        )
        transition = np.eye(self.system.n_states) + jacobian * dt
        self.covariance = transition @ self.covariance @ transition.mT + spread * dt

    def observe(self, z: Array, t: float) -> Array:
        self.stale |= np.isfinite(z).any(axis=1)
        return super().observe(z, t)

    def _expand(self, t: float) -> list[Array]:
        def drift(y: Array) -> Array:
            return self.system.drift(y, t)

        value, spread = drift(self.mean), self.system.spread(self.mean, t)[..., 0].copy()
        jacobian = self.rule.evaluate(drift, self.mean, np.eye(self.system.n_states)) - value
        axes = unscented(self.system.n_states)
        bent = self.second_order.evaluate(drift, self.mean, cholesky(spread) @ axes.points.T)
        curvature = bent @ axes.weights[:, None] - value
        return [np.array(t), self.mean, value, jacobian, curvature, spread]


class _Sum:
    def __init__(self, system: System, size: int, count: int, rng: np.random.Generator) -> None:
        self.bank = Gaussian(system, size * count, taylor(system.n_states))
        centres = system.draw_initial(count, 1 - _COMPONENT_SHARE, rng)
        self.bank.mean = np.tile(centres.T, (size, 1, 1))
        self.bank.covariance *= _COMPONENT_SHARE
        self.log_weights = np.full((size, count), -np.log(count))

    def advance(self, t: float, dt: float) -> None:
        self.bank.advance(t, dt)

    def observe(self, z: Array, t: float) -> Array:
        size, count = self.log_weights.shape
        self.log_weights += self.bank.observe(np.repeat(z, count, axis=0), t).reshape(size, count)
        density = logsumexp(self.log_weights, axis=1)
        self.log_weights -= density[:, None]
        return density

    def moments(self) -> tuple[Array, Array]:
        weights, n = np.exp(self.log_weights)[:, :, None, None], self.bank.system.n_states
        means = self.bank.mean.reshape(len(weights), -1, n, 1)
        mean = (weights * means).sum(axis=1)
        apart = means - mean[:, None]
        within = self.bank.covariance.reshape(len(weights), -1, n, n)
        return mean[:, :, 0], (weights * (within + apart @ apart.mT)).sum(axis=1)


class _Particles:
    """For each series, a cloud (1, n_states, count) whose last step is `_last_step`."""

    def __init__(self, system: System, size: int, count: int, rng: np.random.Generator) -> None:
        self.system, self.count, self.rng = system, count, rng
        self.before = [system.draw_initial(count, 1 - _COMPONENT_SHARE, rng) for _ in range(size)]
        self.step: tuple[float, float] | None = None
        rest = [
            system.draw_initial(count, _COMPONENT_SHARE, rng) - system.mean for _ in range(size)
        ]
        self.clouds = [centres + noise for centres, noise in zip(self.before, rest, strict=True)]

    def advance(self, t: float, dt: float) -> None:
        self.before, self.step = self.clouds, (t, dt)
        self.clouds = [self.system.euler_maruyama(y, t, dt, self.rng) for y in self.before]

    def observe(self, z: Array, t: float) -> Array:
        density = np.zeros(len(z))
        for i in np.flatnonzero(np.isfinite(z).any(axis=1)):
            self.clouds[i], density[i] = self._condition(*self._last_step(self.before[i]), z[i], t)
        return density

    def moments(self) -> tuple[Array, Array]:
        means = np.array([y[0].mean(axis=1) for y in self.clouds])
        return means, np.array([np.atleast_2d(np.cov(y[0], bias=True)) for y in self.clouds])

    def _last_step(self, y: Array) -> tuple[Array, Array]:
        """The centres (count, n_states, 1) and roots (count, n_states, n_noises) of the mixture."""
        if self.step is None:
            root = cholesky(_COMPONENT_SHARE * self.system.covariance[None])
        else:
            t, dt = self.step
            root = np.moveaxis(self.system.diffusion(y, t)[0], 2, 0) * np.sqrt(dt)
            y = y + self.system.drift(y, t) * dt
        return y.T, np.broadcast_to(root, (self.count, *root.shape[1:]))

    def _condition(self, centres: Array, roots: Array, z: Array, t: float) -> tuple[Array, float]:
        system, rng, count = self.system, self.rng, self.count
        # Within one component, z = expected + slope @ shocks + noise.
        expected = system.measurement(centres, t)
        slope = (
            system.measurement(centres + roots, t) - system.measurement(centres - roots, t)
        ) / 2
        error, seen = z - expected[:, :, 0], np.isfinite(z)[None]
        root, white, density = innovate(error, slope @ slope.mT + system.noise, seen)
        density = np.nan_to_num(density, nan=-np.inf, neginf=-np.inf)
        total = logsumexp(density)
        if not np.isfinite(total):
            return np.full_like(centres.T, np.nan), np.nan
        ladder = np.cumsum(np.exp(density - total))
        kept = np.searchsorted(ladder, (rng.random() + np.arange(count)) / count * ladder[-1])
        root, slope = root[kept], slope[kept]
        # A draw from the prior, corrected as if it had been observed, is one from the posterior.
        shocks = rng.standard_normal((count, roots.shape[2], 1))
        noise = system.noise_root @ rng.standard_normal((count, len(z), 1))
        shocks += whiten(root, slope).mT @ (white[kept] - whiten(root, slope @ shocks + noise))
        return (centres[kept] + roots[kept] @ shocks).T.copy(), total - np.log(count)
