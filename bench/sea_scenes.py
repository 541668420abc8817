"""Measured and simulated seas, and targets to put in them, for `bench.small_targets`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import fft, special

CELLS, TARGET_CELL = 16, 8
SEAS = "ipix40_hh", "ipix269_high_vv", "grimsby_narrow_vv", "ipix287_low_vv"


def noise(rng: np.random.Generator, *shape: int) -> np.ndarray:
    parts = rng.standard_normal((*shape[:-1], 2 * shape[-1]), np.float32)
    return (parts * np.float32(0.5**0.5)).view(np.complex64)


def band(rng: np.random.Generator, shape: tuple[int, int], middle: float, rms: float) -> np.ndarray:
    """(rows, pulses) of speckle with power 1 and a Gaussian spectrum, in cycles per pulse."""
    gains = np.exp(-(((fft.fftfreq(shape[1]) - middle) / rms) ** 2) / 4)
    bins, spectrum = np.flatnonzero(gains > 1e-3), np.zeros(shape, np.complex64)
    spectrum[:, bins] = noise(rng, shape[0], len(bins)) * (gains[bins] / np.linalg.norm(gains))
    return fft.ifft(spectrum, norm="forward", overwrite_x=True)


def measured(folder: Path, name: str, seed: int) -> np.ndarray:
    """Circular shifts of one measured cell, side by side, at power 1. Odd seeds run backwards."""
    series = np.load(folder / f"sea_{name}.npy").ravel()[:: (-1) ** seed]
    shifts = np.arange(CELLS) * (len(series) // CELLS - 293) + 3571 * (seed + 1)
    series = (series - series.mean()) / series.std()
    return np.stack([np.roll(series, shift) for shift in shifts], axis=1)


def drifter(sea: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """An echo of power 1 that fades by 2.6 dB and wanders by 10 Hz about the sea's own Doppler."""
    pulse = np.arange(len(sea))

    def swell() -> np.ndarray:
        periods, phases = rng.uniform(1500, 8000, (3, 1)), rng.random((3, 1))
        return np.sin(2 * np.pi * (pulse / periods + phases)).sum(axis=0) / np.sqrt(1.5)

    middle, amplitude = np.angle(np.vdot(sea[:-1], sea[1:])), np.exp(0.3 * swell())
    echo = amplitude * np.exp(1j * np.cumsum(middle + 2 * np.pi * 0.01 * swell()))
    return echo / np.sqrt(np.mean(amplitude**2))


def cases(folder: Path, seed: int) -> dict[str, np.ndarray]:
    """Each has a target in TARGET_CELL throughout."""
    clutter = np.load(folder / "sea_ipix40_hh.npy")
    sphere = np.load(folder / "target_ipix40_hh.npy").ravel()[:: (-1) ** seed]
    sphere = (sphere - clutter.mean()) / clutter.std()
    scenes = {name: measured(folder, SEAS[0], seed) for name in ("sphere", "buried")}
    scenes["sphere"][:, TARGET_CELL] = sphere
    scenes["buried"][:, TARGET_CELL] += sphere / 4
    for index, name in enumerate(SEAS):
        scenes[name] = sea = measured(folder, name, seed)
        sea[:, TARGET_CELL] += drifter(sea[:, 0], np.random.default_rng([seed, index]))
    return scenes


def breaking_sea(n_cells: int, n_pulses: int, prf_hz: float, seed: int) -> Iterator[np.ndarray]:
    """Endless blocks of K clutter of shape 1, 25 Hz wide about 40 Hz and 20 dB over noise, whose
    texture holds for 1.5 s. Every 25 s a cell has a breaker: 0.3 to 2 s, 12 +- 3 dB, 120 Hz."""
    rng, block_s = np.random.default_rng(seed), n_pulses / prf_hz
    knots = max(1, round(4 * block_s))
    between = np.linspace(0, knots, n_pulses, endpoint=False)
    ramps = (1 - abs(between - np.arange(knots + 1)[:, None])).clip(0).astype(np.float32)
    keep, field = np.exp(-block_s / knots / 1.5), [rng.standard_normal(n_cells)]
    breakers = np.zeros((0, 4))  # cell, start and length in seconds, amplitude
    while True:
        field = field[-1:]
        for _ in range(knots):
            field.append(keep * field[-1] + np.sqrt(1 - keep**2) * rng.standard_normal(n_cells))
        texture = np.sqrt(-special.log_ndtr(np.transpose(field))).astype(np.float32) @ ramps
        pulses = texture * band(rng, (n_cells, n_pulses), 40 / prf_hz, 25 / prf_hz)
        pulses += noise(rng, n_cells, n_pulses) * np.float32(0.1)

        count = rng.poisson(n_cells * block_s / 25)
        new = rng.integers(n_cells, size=count), rng.uniform(0, block_s, count)
        new += rng.uniform(0.3, 2, count), 10 ** (rng.normal(12, 3, count) / 20)
        breakers = np.vstack([breakers, np.transpose(new)])
        cell, start, length, amplitude = breakers.T[..., None]
        age = ((np.arange(n_pulses) / prf_hz - start) / length).clip(0, 1)
        spray = band(rng, (len(breakers), n_pulses), 120 / prf_hz, 40 / prf_hz)
        spray *= amplitude * np.sin(np.pi * age)
        for row, echo in zip(cell[:, 0].astype(int), spray, strict=True):
            pulses[row] += echo
        breakers[:, 1] -= block_s
        breakers = breakers[breakers[:, 1] + breakers[:, 2] > 0]
        yield np.ascontiguousarray(pulses.T)
