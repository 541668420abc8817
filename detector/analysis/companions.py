"""The sections of an analysis that put `detector.estimation` to work."""

import numpy as np

from detector.analysis.clutter import Clutter, power_of, without_zeros
from detector.analysis.describe import CURVE_POINTS, Section, decibels, spread
from detector.analysis.model import gain
from detector.analysis.streams import Streams
from detector.estimation import clutter_level, correlation_drift, fit_garch_ekf
from ingest.errors import InputError

_MAX_PULSES = 1 << 18
_FEWEST_FOR_DRIFT = 100
# A flat spectrum is as likely white clutter as noise, so only a floor this far down is noise.
_HIGHEST_FLOOR = 0.5


def typical_cell(clutter: Clutter) -> int:
    """The cell of median power, which is unlikely to hold a target or to be blank."""
    level = np.nansum(power_of(clutter.pulses), axis=0)
    live = np.flatnonzero(level > 0)
    return int(live[np.argsort(level[live])[(len(live) - 1) // 2]])


def ekf_likelihood_section(streams: Streams, doppler: Section | None) -> Section:
    """The fit that should equal QMLE's and, given a noise floor, the one that allows for it."""
    power = streams.power

    def fitted(noise: float) -> Section:
        fit = fit_garch_ekf(power, noise_power=noise)
        return {
            "noise_power": noise,
            "coefficients": fit.coefficients,
            "converged": fit.converged,
            "gain": gain(power, fit.variance + noise),
        }

    floor = doppler["floor_share"] * power.mean() if doppler else np.inf
    return {"plain": fitted(0.0), "with_noise": fitted(floor) if floor < _HIGHEST_FLOOR else None}


def drift_section(clutter: Clutter, cell: int) -> Section:
    pulses = without_zeros(clutter.pulses[:_MAX_PULSES, cell])
    if len(pulses) < _FEWEST_FOR_DRIFT:
        raise InputError(f"it needs {_FEWEST_FOR_DRIFT} pulses or more, not {len(pulses)}")
    found = correlation_drift(pulses)
    # The first values are the filter's prior.
    start = min(len(pulses) // 4, 200)
    shown = start + spread(len(pulses) - start)
    return {
        "cell": cell,
        "pulse": shown,
        "correlation": found.correlation[shown],
        "deviation": found.deviation[shown],
        "doppler": None if found.doppler is None else found.doppler[shown],
        "percentiles_5_50_95": np.percentile(found.correlation[start:], [5, 50, 95]),
        "coefficients": found.coefficients,
        "drift": found.drift,
        "gain": found.gain,
        "converged": found.converged,
    }


def level_section(
    clutter: Clutter, cell: int, times: np.ndarray, unit: str, decimation: int
) -> Section:
    """One cell's level at evenly spaced times, whenever its pulses came."""
    times, first = np.unique(times[:_MAX_PULSES], return_index=True)
    power = power_of(without_zeros(clutter.pulses[clutter.rows[first], cell]))
    if len(times) < 32 * decimation:
        raise InputError(f"it needs {32 * decimation} pulse times or more, not {len(times)}")
    intervals = np.diff(times)
    usual = np.median(intervals)
    grid = np.linspace(times[0], times[-1], min(CURVE_POINTS, len(times)))
    merged = np.union1d(times, grid)
    samples = np.full(len(merged), np.nan)
    samples[np.searchsorted(merged, times)] = power
    found = clutter_level(samples, merged, min_interval=(decimation - 0.5) * usual)

    shown, valid = np.searchsorted(merged, grid), np.isfinite(power)
    ending = np.searchsorted(grid, times[valid])
    with np.errstate(invalid="ignore"):
        mean = np.bincount(ending, power[valid], len(grid)) / np.bincount(ending, None, len(grid))
    return {
        "cell": cell,
        "unit": unit,
        "intervals": {"least": intervals.min(), "median": usual, "most": intervals.max()},
        "time": grid,
        "power_db": decibels(mean),
        "level_db": decibels(found.level[shown]),
        "deviation_db": found.deviation_db[shown],
        "median_db": decibels(found.median_level),
        "spread_db": found.spread_db,
        "correlation_time": found.correlation_time,
        "converged": found.converged,
    }
