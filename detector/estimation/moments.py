"""Continuous-discrete filtering by the moment equations, with a choice of expectation rule."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from detector.estimation.checks import as_times
from detector.estimation.diffusion import DiffusionModel, System
from detector.estimation.factors import cholesky, whiten
from detector.estimation.results import Array, Filtered
from detector.estimation.rules import Rule, unscented
from ingest.errors import InputError


def moment_filter(
    model: DiffusionModel,
    times: ArrayLike,
    observations: ArrayLike,
    rule: Rule | None = None,
) -> Filtered:
    """Filter observations of shape (..., n_times, n_observed); leading axes are separate series.

    Each Euler step is  mean += E[f] dt,  P = Var[y + f dt] + E[g g'] dt,  and each observation is
    taken in by normal correlation. `rule` takes the expectations, unscented by default.
    A series that diverges has NaN from there on.
    """
    system = System(model)
    rule = rule or unscented(system.n_states)
    return run(system, times, observations, lambda n: Gaussian(system, n, rule))


class Belief(Protocol):
    """What is known of the state, for each series of a batch."""

    def advance(self, t: float, dt: float) -> None: ...

    def observe(self, z: Array, t: float) -> Array:
        """Take in (batch, n_observed) observations and return their log-likelihoods."""

    def moments(self) -> tuple[Array, Array]: ...


def run(
    system: System, times: ArrayLike, observations: ArrayLike, start: Callable[[int], Belief]
) -> Filtered:
    """Take the belief that `start(batch size)` gives through all the observations."""
    z = np.asarray(observations)
    z = z[:, None] if z.ndim == 1 else z
    if z.ndim < 2 or z.shape[-1] != system.n_observed or not z.size or z.dtype.kind not in "iuf":
        raise InputError(
            f"observations must be real, of shape (..., n_times, {system.n_observed}), "
            f"not {z.dtype} of shape {z.shape}"
        )
    times, batch, n = as_times(times, z.shape[-2]), z.shape[:-2], system.n_states
    z = z.reshape(-1, *z.shape[-2:])
    mean, covariance = np.empty((len(z), len(times), n)), np.empty((len(z), len(times), n, n))
    total, belief = np.zeros(len(z)), start(len(z))
    with np.errstate(all="ignore"):
        for i, now in enumerate(times):
            for t, dt in system.steps(times[max(i - 1, 0)], now):
                belief.advance(t, dt)
            if np.isfinite(z[:, i]).any():
                total += belief.observe(z[:, i], now)
            mean[:, i], covariance[:, i] = belief.moments()
    healthy = np.isfinite(mean).all(axis=2) & np.isfinite(covariance).all(axis=(2, 3))
    diverged = ~np.logical_and.accumulate(healthy, axis=1)
    mean[diverged] = covariance[diverged] = total[diverged[:, -1]] = np.nan
    return Filtered(
        mean.reshape(*batch, -1, n), covariance.reshape(*batch, -1, n, n), total.reshape(batch)[()]
    )


def innovate(error: Array, variance: Array, seen: np.ndarray) -> tuple[Array, Array, Array]:
    """The root of an innovation's variance, the whitened innovation, and its log-density.

    Components that are not `seen` are given no variance, and so no weight.
    """
    root = cholesky(np.where(seen[:, :, None] & seen[:, None, :], variance, 0.0))
    white = whiten(root, np.ascontiguousarray(np.where(seen, error, 0.0)[:, :, None]))
    pivots = np.diagonal(root, axis1=1, axis2=2)
    terms = np.log(np.sqrt(2 * np.pi) * pivots, out=np.zeros(pivots.shape), where=pivots != 0)
    return root, white, -(terms + white[:, :, 0] ** 2 / 2).sum(axis=1)


class Gaussian:
    """A mean (batch, n_states, 1) and a covariance, moved by a rule."""

    def __init__(self, system: System, size: int, rule: Rule) -> None:
        if rule.points.shape[1] != system.n_states:
            raise InputError(
                f"the rule is for {rule.points.shape[1]} states, the model has {system.n_states}"
            )
        self.system, self.rule = system, rule
        self.mean = np.tile(system.mean, (size, 1, 1))
        self.covariance = np.tile(system.covariance, (size, 1, 1))

    def advance(self, t: float, dt: float) -> None:
        offsets = self._offsets()
        drift, cross, variance = self._transform(self.system.drift, t, offsets)
        spread = self.rule.evaluate(lambda y: self.system.spread(y, t), self.mean, offsets)
        change = cross + cross.mT + (spread * self.rule.weights).sum(axis=-1)
        self.mean = self.mean + drift * dt
        self.covariance = self.covariance + (change + variance * dt) * dt

    def observe(self, z: Array, t: float) -> Array:
        expected, cross, variance = self._transform(self.system.measurement, t, self._offsets())
        error = z - expected[:, :, 0]
        root, white, density = innovate(error, variance + self.system.noise, np.isfinite(z))
        gain = whiten(root, cross).mT
        self.mean = self.mean + gain @ white
        self.covariance = self.covariance - gain @ gain.mT
        return density

    def moments(self) -> tuple[Array, Array]:
        return self.mean[:, :, 0], self.covariance

    def _offsets(self) -> Array:
        return cholesky(self.covariance) @ self.rule.points.T

    def _transform(
        self, function: Callable[[Array, float], Array], t: float, offsets: Array
    ) -> tuple[Array, Array, Array]:
        """The function's mean, its covariance with the state, and its variance."""
        values = self.rule.evaluate(lambda y: function(y, t), self.mean, offsets)
        mean = values @ self.rule.weights[:, None]
        centred = values - mean
        weighted = centred * self.rule.weights
        if self.rule.truncated:
            centred = weighted @ self.rule.points @ self.rule.points.T
        return mean, weighted @ offsets.mT, weighted @ centred.mT
