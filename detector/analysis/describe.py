"""The sections of an analysis that describe the clutter itself."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.signal import welch

from detector.analysis import tails
from detector.analysis.clutter import Clutter, levelled, power_of
from detector.analysis.correlation import Correlation
from detector.analysis.qmle import fit_qmle
from detector.analysis.streams import Streams
from ingest.errors import InputError

Section = dict[str, Any]

CURVE_POINTS = 500
_SECTORS = 240
_TAIL_PROBABILITIES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
# A measured threshold is quoted only where this many samples lie beyond it.
_FEWEST_EXCEEDANCES = 10
# Rayleigh is a special case of the other laws, so they must beat it by this much.
_TIE_DB = 0.2


def decibels(power: np.ndarray | float) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(power)


def spread(length: int, count: int = CURVE_POINTS) -> np.ndarray:
    """At most `count` indices, evenly spread from the first to the last."""
    return np.linspace(0, length - 1, min(length, count)).round().astype(int)


def recording_section(clutter: Clutter) -> Section:
    recording = clutter.recording
    return {
        "name": recording.path.name,
        "format": recording.format,
        "n_pulses": len(clutter.raw),
        "n_cells": recording.n_cells,
        "samples": "I/Q" if recording.is_complex else recording.scale,
        "db_per_count": recording.db_per_count,
        "prf_hz": recording.prf_hz,
        "range0_m": recording.range0_m,
        "range_step_m": recording.range_step_m,
        "wavelength_m": recording.wavelength_m,
        "rotating": clutter.rotating,
        "mean_power_db": decibels(clutter.level),
        "zero_share": clutter.zero_share,
        "thresholded": clutter.thresholded,
        "receiver": clutter.receiver,
    }


def overview_section(clutter: Clutter) -> Section:
    """Power over time and range in coarse bins, in decibels over the mean."""
    power = power_of(clutter.pulses)
    n_pulses, n_cells = power.shape
    rows = _bin_starts(n_pulses, CURVE_POINTS if n_cells == 1 else 320)
    columns = _bin_starts(n_cells, 160)
    total = np.add.reduceat(np.nan_to_num(power), columns, axis=1)
    count = np.add.reduceat(np.isfinite(power), columns, axis=1)

    def mean_db(gather: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return decibels(gather(total) / gather(count)).round(1)

    section = {
        "pulse": np.append(rows, n_pulses),
        "cell": np.append(columns, n_cells),
        "mean_db": mean_db(lambda values: np.add.reduceat(values, rows)),
        "peak_db": decibels(np.fmax.reduceat(np.fmax.reduce(power, axis=1), rows)).round(1),
        "profile_db": mean_db(lambda values: values.sum(axis=0)),
        "by_azimuth_db": None,
    }
    if clutter.rotating and clutter.azimuth_deg is not None and n_cells > 1:
        known = np.isfinite(clutter.azimuth_deg)
        sector = (clutter.azimuth_deg[known] * _SECTORS // 360).astype(int) % _SECTORS

        def by_sector(values: np.ndarray) -> np.ndarray:
            sums = np.zeros((_SECTORS, len(columns)))
            np.add.at(sums, sector, values[clutter.rows[known]])
            return sums

        section["by_azimuth_db"] = mean_db(by_sector)
    return section


def doppler_section(clutter: Clutter) -> Section:
    """The mean spectrum over pulses; frequency is in cycles a pulse."""
    if not clutter.recording.is_complex or len(clutter.pulses) < 64:
        raise InputError("a Doppler spectrum needs 64 pulses or more of I/Q")
    pulses = np.nan_to_num(levelled(clutter.pulses))
    length = min(256, len(pulses) // 2)
    frequency, density = welch(pulses, nperseg=length, detrend=False, return_onesided=False, axis=0)
    density = np.fft.fftshift(density.mean(axis=1))
    return {
        "frequency": np.fft.fftshift(frequency),
        "floor_share": np.quantile(density, 0.1) / density.mean(),
        "density_db": decibels(density / density.max()),
    }


def correlation_section(correlation: Correlation | None, needs: str) -> Section:
    if correlation is None:
        raise InputError(f"this needs {needs} that vary")
    shown = slice(max(4 * correlation.lag, 16) + 1)
    return asdict(correlation) | {
        "power": correlation.power[shown],
        "speckle": correlation.speckle[shown],
    }


def tail_section(clutter: Clutter, streams: Streams) -> Section:
    """The measured tail beside the four laws; GARCH is fitted to `streams` of levelled cells."""
    power = power_of(levelled(clutter.pulses))
    power = power[np.isfinite(power)]
    # No law gives weight to zero, so they all describe the other samples.
    positive = power[power > 0]
    share = len(positive) / len(power)
    rarest = _FEWEST_EXCEEDANCES / len(power)
    probabilities = np.array([p for p in _TAIL_PROBABILITIES if rarest <= p < share])
    if len(probabilities) == 0:
        raise InputError(f"{len(positive)} samples above zero are too few")
    positive = positive[:: 1 + len(positive) // 2_000_000]
    laws = {
        "rayleigh": tails.fit_rayleigh(positive),
        "weibull": tails.fit_weibull(positive),
        "k": tails.fit_k(positive),
        "garch": tails.garch_law(fit_qmle(streams.series).coefficients),
    }
    measured_db = decibels(np.quantile(power, 1 - probabilities))
    grid = np.geomspace(0.1, max(2 * power.max(), 20), 120)
    fitted: dict[str, Section] = {}
    for name, law in laws.items():
        threshold_db = decibels(np.array([law.threshold(p / share) for p in probabilities]))
        fitted[name] = {
            "parameters": law.parameters,
            "exceedance": share * law.exceedance(grid),
            "threshold_db": threshold_db,
            "error_db": np.mean(np.abs(threshold_db - measured_db)),
        }
    errors = {name: law["error_db"] for name, law in fitted.items()}
    errors["rayleigh"] -= _TIE_DB
    return {
        "n_samples": len(power),
        "power_db": decibels(grid),
        "probabilities": probabilities,
        "measured": {
            "exceedance": tails.measured_exceedance(power, grid),
            "threshold_db": measured_db,
        },
        "laws": fitted,
        "closest": min(errors, key=lambda name: errors[name]),
    }


def _bin_starts(length: int, most: int) -> np.ndarray:
    return np.arange(0, length, -(-length // most))
