"""Clutter as complex samples. Each random process has a generator of its own, drawn pulse by
pulse, so the samples do not depend on how many are asked for at a time."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
import scipy

from ingest.simulate.scene import Scene


class Clutter(Protocol):
    mean_power: float

    def draw(self, n_pulses: int) -> np.ndarray: ...


def complex_noise(rng: np.random.Generator, n_pulses: int, n_cells: int) -> np.ndarray:
    """White circular Gaussian samples of mean power 1."""
    return (rng.standard_normal((n_pulses, 2 * n_cells)) * math.sqrt(0.5)).view(np.complex128)


def _correlate(white: np.ndarray, lag: float, before: np.ndarray | None) -> np.ndarray:
    """x[r] = rho x[r-1] + sqrt(1 - rho^2) white[r] down the rows, with rho = exp(-1 / lag).

    `before` is the row that came before; without one the series starts in its steady state.
    """
    if lag == 0:
        return white
    rho = math.exp(-1 / lag)
    drive = white * math.sqrt(1 - rho**2)
    drive[0] = white[0] if before is None else drive[0] + rho * before
    return scipy.signal.lfilter([1.0], [1.0, -rho], drive, axis=0)


class Speckle:
    """Gaussian samples of mean power 1, whose correlation falls to 1/e in `lag_pulses`."""

    def __init__(self, n_cells: int, lag_pulses: float, rng: np.random.Generator) -> None:
        self._n_cells, self._lag_pulses, self._rng = n_cells, lag_pulses, rng
        self._last: np.ndarray | None = None

    def draw(self, n_pulses: int) -> np.ndarray:
        white = complex_noise(self._rng, n_pulses, self._n_cells).view(np.float64)
        speckle = _correlate(white, self._lag_pulses, self._last)
        self._last = speckle[-1].copy()
        return np.ascontiguousarray(speckle).view(np.complex128)


class Rayleigh(Speckle):
    """Gaussian speckle, correlated from pulse to pulse."""

    mean_power = 1.0

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        super().__init__(scene.n_cells, scene.speckle_pulses, rng)


class Weibull:
    """Speckle with its amplitude raised to the power 2 / shape."""

    mean_power = 1.0

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        self._speckle = Rayleigh(scene, rng)
        self._exponent = 2 / scene.shape

    def draw(self, n_pulses: int) -> np.ndarray:
        speckle = self._speckle.draw(n_pulses)
        gain = np.abs(speckle) ** (self._exponent - 1) / math.sqrt(math.gamma(1 + self._exponent))
        return speckle * gain


class CompoundK:
    """Speckle times the root of a gamma texture, which is a Gaussian field mapped by quantile."""

    mean_power = 1.0
    _DEVIATES = np.linspace(-8, 8, 2049)

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        speckle_rng, self._rng = rng.spawn(2)
        self._scene = scene
        self._speckle = Rayleigh(scene, speckle_rng)
        self._last: np.ndarray | None = None
        # A table, as the inverse gamma function costs more than all the rest together.
        texture = scipy.special.gammainccinv(scene.shape, scipy.special.ndtr(-self._DEVIATES))
        self._amplitudes = np.sqrt(texture / scene.shape)

    def draw(self, n_pulses: int) -> np.ndarray:
        scene = self._scene
        white = self._rng.standard_normal((n_pulses, scene.n_cells))
        along_range = _correlate(white.T, scene.texture_cells, None).T
        field = _correlate(along_range, scene.texture_pulses, self._last)
        self._last = field[-1].copy()
        return self._speckle.draw(n_pulses) * np.interp(field, self._DEVIATES, self._amplitudes)


class Garch:
    """variance[r] = k + alpha variance[r-1] + beta power[r-1], with white Gaussian speckle.

    Along time each cell is a stream; along range the pulses, joined end to end, are one.
    """

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        self._scene, self._rng = scene, rng
        k, alpha, beta = scene.coefficients
        self.mean_power = k / (1 - alpha - beta)
        n_streams = scene.n_cells if scene.garch_axis == "time" else 1
        self._next_variance = np.full(n_streams, self.mean_power)

    def draw(self, n_pulses: int) -> np.ndarray:
        k, alpha, beta = self._scene.coefficients
        speckle = complex_noise(self._rng, n_pulses, self._scene.n_cells)
        streams = speckle.reshape(-1, len(self._next_variance)).T
        # Given the speckle the recursion is linear: one bidiagonal system for all the streams.
        known = np.full((len(streams), streams.shape[1] + 1), k, np.float64)
        known[:, 0] = self._next_variance
        bands = np.zeros((*known.shape, 2))
        bands[:, :-1, 1] = -(alpha + beta * (streams.real**2 + streams.imag**2))
        variance = scipy.linalg.blas.dtbsv(
            1, bands.reshape(-1, 2).T, known.ravel(), lower=True, diag=True
        ).reshape(known.shape)
        self._next_variance = variance[:, -1].copy()
        return speckle * np.sqrt(variance[:, :-1].T.reshape(speckle.shape))


def make_clutter(scene: Scene, rng: np.random.Generator) -> Clutter:
    kinds: dict[str, Callable[[Scene, np.random.Generator], Clutter]] = {
        "k": CompoundK,
        "garch": Garch,
        "rayleigh": Rayleigh,
        "weibull": Weibull,
    }
    return kinds[scene.clutter](scene, rng)
