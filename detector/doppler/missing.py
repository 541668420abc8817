"""Samples that a dwell lacks: how they are recognised, and what takes their place.

A hole spreads a strong echo over all the bins, so that the land seems to move. A few holes are
therefore filled from the rest of the cell's dwell. With more, the cell is not tested in that dwell.
"""

import numpy as np

from detector.doppler.window import has_peak, power_of
from ingest.compiled import inline, lean_kernel

SHARE, MOST = 1 / 8, 32  # of a cell's pulses, that may be filled
BLANK_RUN = 16  # zeros side by side that were not measured; half as many if they fill the pulse
ROUNDS = 4  # of reweighting
FLOOR = 3.5  # times the lower quartile of a spectrum, which is the mean of its noise
_CHUNK = 1 << 18  # cells x holes x bins, to bound the memory


def most_holes(n_bins: int) -> int:
    return min(int(SHARE * n_bins), MOST)


@inline
def _in_blank_run(raw: np.ndarray, pulse: int, cell: int) -> bool:
    n_cells, run = raw.shape[1] // 2, 1
    for step in -1, 1:
        other = cell + step
        while run < BLANK_RUN and 0 <= other < n_cells:
            if raw[pulse, 2 * other] != 0 or raw[pulse, 2 * other + 1] != 0:
                break
            run, other = run + 1, other + step
    return run == BLANK_RUN or (run == n_cells and 2 * run >= BLANK_RUN)


@inline
def _is_coarse(raw: np.ndarray, cell: int, size: float, most: int) -> bool:
    """Whether zeros are common around this cell, and the power `size` is about one count."""
    n_zeros = 0
    for other in range(max(cell - 2, 0), min(cell + 3, raw.shape[1] // 2)):
        for pulse in range(len(raw)):
            i, q = np.float64(raw[pulse, 2 * other]), np.float64(raw[pulse, 2 * other + 1])
            n_zeros += i * i + q * q == 0
            if 0 < 4 * (i * i + q * q) < size:
                return False
    return n_zeros > most


@lean_kernel
def find_holes(
    raw: np.ndarray, cells: np.ndarray, most: int, holes: np.ndarray, power: np.ndarray
) -> int:
    """Mark in `holes` (cell, pulse) what each of `cells` lacks; zero `power` where it is too much.

    A converter gives honest zeros. One is believed if it is no part of a blank run, the cell holds
    no fixed echo, and either other samples come near zero too or zeros are common, as in noise of
    under a count. The cells to be filled are moved to the front of `cells` and `holes`. Gives
    their number.
    """
    n_bins, n_kept = len(raw), 0
    for cell in cells:
        n_live = n_holes = 0
        sum_i = sum_q = energy = 0.0
        nearest = np.inf
        for pulse in range(n_bins):
            i, q = np.float64(raw[pulse, 2 * cell]), np.float64(raw[pulse, 2 * cell + 1])
            size = i * i + q * q
            if 0 < size < np.inf:
                n_live, sum_i, sum_q, energy = n_live + 1, sum_i + i, sum_q + q, energy + size
                nearest = min(nearest, size)
        if n_live:
            steady = (sum_i * sum_i + sum_q * sum_q) / n_live
            spread = energy - steady
            honest = steady < 4 * spread and (
                2 * nearest * n_live < spread or _is_coarse(raw, cell, nearest, most)
            )
            for pulse in range(n_bins):
                size = abs(raw[pulse, 2 * cell]) + abs(raw[pulse, 2 * cell + 1])
                hole = not size < np.inf
                if size == 0:
                    hole = not honest or _in_blank_run(raw, pulse, cell)
                holes[n_kept, pulse] = hole
                n_holes += hole
        if n_holes > most or not n_live:
            for index in range(n_bins):
                power[index, cell] = 0
        elif n_holes:
            cells[n_kept] = cell
            n_kept += 1
    return n_kept


def filled(samples: np.ndarray, holes: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """`samples` (cell, pulse) with their `holes` filled, and scaled to keep the noise power.

    The mean of the other samples is right for a fixed echo. Where the spectrum X has a peak, the
    values then minimise sum_k |X_k|^2 / P_k, with P the spectrum of the round before: they carry
    on whatever lines the cell holds, and leave the quiet bins quiet.
    """
    present = np.where(holes, 0, samples)
    counts = holes.sum(axis=1)
    means = present.sum(axis=1) / (holes.shape[1] - counts)
    samples = np.where(holes, means[:, None], present)
    peaked = has_peak(power_of(samples @ filters.T))
    for count in np.unique(counts[peaked]):
        cells = np.flatnonzero(peaked & (counts == count))
        for some in np.array_split(cells, -(-len(cells) * count * len(filters) // _CHUNK)):
            places = np.nonzero(holes[some])[1].reshape(len(some), count)
            samples[some[:, None], places] += _steps(samples[some] @ filters.T, filters.T[places])
    lost = holes @ power_of(filters).mean(axis=0)
    return samples / np.sqrt(1 - lost)[:, None]


def _steps(spectra: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """What to add in each hole (cell, hole); `effects` (cell, hole, bin) is what adding 1 does."""
    sizes = np.linalg.norm(effects, axis=2, keepdims=True)
    effects = effects / sizes
    ridge = 1e-12 * np.eye(effects.shape[1])
    power = power_of(spectra)
    for _ in range(ROUNDS):
        ordered = np.sort(power, axis=1)
        floor = FLOOR * ordered[:, power.shape[1] // 4, None] + 1e-16 * ordered[:, -1:] + 1e-300
        weighted = effects.conj() * (floor / np.maximum(power, floor))[:, None]
        normal = weighted @ effects.swapaxes(1, 2) + ridge
        steps = np.linalg.solve(normal, -weighted @ spectra[..., None])
        power = power_of(spectra + (steps * effects).sum(axis=1))
    return (steps / sizes)[..., 0]
