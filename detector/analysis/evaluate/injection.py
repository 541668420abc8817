"""The targets that are added to measured clutter."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import gamma

from detector.config.detection import Settings
from ingest.errors import InputError

_MOST_LANES = 4
USUAL_PRF_HZ = 1000.0
# A drifter's line lies this far (rms) from the sea's mean Doppler, and wanders this much (rms).
_OFFSET_HZ, _WANDER_HZ, _SWELL_S = 20.0, 10.0, (1.5, 8.0)


@dataclass(frozen=True, kw_only=True)
class Bursts:
    """Echoes of uniform Doppler that fill one cell for `n_pulses`, in `trials` places.

    `scr_db` is their mean power over that of the cell's clutter through the whole recording; by
    default -6 to 36 dB, and lower by the gain of the Doppler filter bank in coherent mode.

    With `observation_pulses` they are drifters instead: each lasts one observation, on a thin
    Doppler line that wanders within the sea's own spectrum, by default from -21 to 27 dB.
    """

    scr_db: tuple[float, ...] = ()
    swerling: int = 1
    n_pulses: int = 10
    trials: int = 600
    seed: int = 0

    def __post_init__(self) -> None:
        if self.swerling not in range(5):
            raise InputError(f"swerling must be 0, 1, 2, 3 or 4, not {self.swerling}")
        if self.n_pulses < 1 or self.trials < 1 or self.seed < 0:
            raise InputError("targets need at least 1 pulse and 1 trial, and a seed of 0 or more")
        if not all(abs(ratio) < 200 for ratio in self.scr_db):
            raise InputError("scr_db must lie between -200 and 200 dB")


@dataclass(frozen=True)
class Placing:
    """Bursts that start together at the pulse `start`. `echo` is (pulses, `cells`), at 0 dB."""

    start: int
    cells: np.ndarray
    doppler: np.ndarray
    echo: np.ndarray

    def added_to(self, clutter: np.ndarray, scr_db: float) -> np.ndarray:
        """The bursts' pulses of the recording, with the bursts in them."""
        pulses = clutter[self.start : self.start + len(self.echo)].copy()
        echo = self.echo * 10 ** (scr_db / 20)
        if np.iscomplexobj(pulses):
            pulses[:, self.cells] += echo
        else:  # the echo's phase is random, so that of the clutter need not be known
            pulses[:, self.cells] = np.abs(np.sqrt(pulses[:, self.cells].clip(0)) + echo) ** 2
        return pulses

    def strongest(self, levels: np.ndarray) -> np.ndarray:
        """Of (rows, all cells, Doppler bins), the greater of the two bins each burst is in."""
        n_bins = levels.shape[2]
        below = np.floor(self.doppler * n_bins).astype(int) + n_bins // 2
        return np.fmax(*(levels[:, self.cells, (below + step) % n_bins] for step in (0, 1)))


def pulses_a_test(settings: Settings) -> int:
    return settings.observation_pulses or settings.doppler_bins or 1


def fitted(bursts: Bursts, settings: Settings) -> Bursts:
    """The bursts with their ratios filled in and in order, and lasting whole dwells."""
    dwell = pulses_a_test(settings)
    if settings.observation_pulses:
        usual, n_pulses = np.arange(-21.0, 28, 4), dwell
    else:
        usual = np.arange(-6.0, 37, 3) - 3 * round(10 * math.log10(dwell) / 3)
        n_pulses = math.ceil(bursts.n_pulses / dwell) * dwell
    scr_db = np.unique(bursts.scr_db or usual)
    return replace(bursts, scr_db=tuple(scr_db.tolist()), n_pulses=n_pulses)


def place(
    clutter: np.ndarray,
    settings: Settings,
    bursts: Bursts,
    first_pulse: int,
    prf_hz: float | None = None,
) -> Iterator[Placing]:
    """Spread the bursts evenly over the pulses from `first_pulse` on, in order of time."""
    dwell = pulses_a_test(settings)
    n_starts = (len(clutter) - bursts.n_pulses - first_pulse) // dwell + 1
    if n_starts < 1:
        raise InputError(
            f"{len(clutter)} pulses are too few for a warm-up of {first_pulse} and then a target "
            f"of {bursts.n_pulses}"
        )
    level = _mean_power(clutter)
    usable = np.flatnonzero(level > 0)
    if not len(usable):
        raise InputError("the recording holds no clutter: no cell has any power")

    # On a wide recording a few go at a time, far outside each other's windows.
    apart = 4 * (settings.guard_cells + settings.reference_cells)
    n_lanes = max(1, min(_MOST_LANES, len(usable) // apart))
    rng = np.random.default_rng(bursts.seed)
    power = _fluctuation(bursts, rng)
    shares = np.array_split(power, math.ceil(bursts.trials / n_lanes))
    age = np.arange(bursts.n_pulses)[:, None]
    for index, share in enumerate(shares):
        start = first_pulse + dwell * int((index + rng.random()) / len(shares) * n_starts)
        lanes = rng.integers(len(usable)) + np.arange(len(share)) * len(usable) // n_lanes
        cells = usable[lanes % len(usable)]
        phase, doppler = rng.random((2, len(share)))
        cycles = doppler * age
        if settings.observation_pulses:
            sea = _mean_doppler(clutter[:, cells])
            cycles = np.cumsum(sea + _drift(age, len(cells), prf_hz or USUAL_PRF_HZ, rng), axis=0)
        tone = np.exp(2j * np.pi * (phase + cycles))
        yield Placing(start, cells, doppler, np.sqrt(level[cells] * share.T) * tone)


def _drift(age: np.ndarray, count: int, prf_hz: float, rng: np.random.Generator) -> np.ndarray:
    """(pulses, count) in cycles per pulse: an offset, and the sum of three waves."""
    periods, phases = rng.uniform(*_SWELL_S, (3, 1, count)) * prf_hz, rng.random((3, 1, count))
    swell = np.sin(2 * np.pi * (age / periods + phases)).sum(axis=0) / np.sqrt(1.5)
    return (rng.normal(0, _OFFSET_HZ, count) + _WANDER_HZ * swell) / prf_hz


def _mean_doppler(clutter: np.ndarray) -> np.ndarray:
    """Of each cell, by the pulse pair, in cycles per pulse."""
    there = np.isfinite(clutter) & (clutter != 0)
    moving = np.where(there, clutter - np.mean(clutter, axis=0, where=there), 0)
    return np.angle(np.sum(moving[1:] * moving[:-1].conj(), axis=0)) / (2 * np.pi)


def _fluctuation(bursts: Bursts, rng: np.random.Generator) -> np.ndarray:
    """Powers of mean 1, a row for each trial: evenly spaced quantiles, to steady the curves."""
    if bursts.swerling == 0:
        return np.ones((bursts.trials, 1))
    shape = 1 if bursts.swerling <= 2 else 2
    count = bursts.trials * (bursts.n_pulses if bursts.swerling in (2, 4) else 1)
    power = gamma.ppf((rng.permutation(count) + 0.5) / count, shape, scale=1 / shape)
    return power.reshape(bursts.trials, -1)


def _mean_power(clutter: np.ndarray) -> np.ndarray:
    """Of each cell, without the receiver's DC offset; 0 where the cell is blanked."""
    valid = np.isfinite(clutter)
    live = (valid & (clutter != 0)).any(axis=0)
    level = np.zeros(len(live))
    if live.any():
        samples = np.where(valid, clutter, np.nan)[:, live]
        if np.iscomplexobj(clutter):
            # The median over the cells, since some may hold a fixed echo.
            means = np.nanmean(samples, axis=0, dtype=np.complex128)
            samples = np.abs(samples - complex(np.median(means.real), np.median(means.imag)))
            samples = np.square(samples, dtype=np.float64)
        level[live] = np.nanmean(samples, axis=0, dtype=np.float64)
    return level
