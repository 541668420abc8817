"""The spectrum of a dwell whose pulses are unevenly spaced, as with a staggered PRF.

The windowed samples are fitted exactly by N tones at their true times, so a tone gives the line
that even pulses would. That holds within one band as wide as the mean PRF; a tone outside it
leaves ghosts. So a cell with a peak is fitted in several bands, and the cleanest fit is kept.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from detector.doppler.window import PEAK_OVER_MEDIAN, hann, has_peak, phases, power_of
from ingest.errors import InputError

BAND_CENTRES = sorted(np.arange(-8, 9) / 4, key=abs)  # in mean PRFs
# Of the fit, in power: in nine bins of ten, and in the worst. Those at the band's edges lose most.
USUAL_NOISE_GAIN, MOST_NOISE_GAIN = 4.0, 1e4
_STEPS = 1 << 14  # to an interval: dwells that agree so closely share their filters


class Spacing(NamedTuple):
    """`positions` (pulse,) are in mean intervals; `filters` is (bin, pulse), with unit rows."""

    positions: np.ndarray
    filters: np.ndarray


def fitted(times_ns: np.ndarray) -> tuple[float, Spacing]:
    """The mean interval in nanoseconds, and the spacing about it."""
    elapsed, numbers = (times_ns - times_ns[0]).astype(np.float64), np.arange(len(times_ns))
    interval, origin = np.polyfit(numbers, elapsed, 1)
    strays = (elapsed - origin) / interval - numbers
    return float(interval), _spacing(np.rint(strays * _STEPS).astype(np.int64).tobytes())


@lru_cache(8)
def _spacing(steps: bytes) -> Spacing:
    strays = np.frombuffer(steps, np.int64) / _STEPS
    n_bins = len(strays)
    positions = np.arange(n_bins) + strays
    try:
        filters = n_bins * np.linalg.inv(phases(positions).T) * hann(positions)
        gains = power_of(filters).sum(axis=1)
    except np.linalg.LinAlgError:
        gains = np.array([np.inf])
    if not gains.max() <= MOST_NOISE_GAIN or np.quantile(gains, 0.9) > USUAL_NOISE_GAIN:
        raise InputError(
            f"the pulse times of a dwell stray from even spacing by {np.abs(strays).max():.2g} "
            "intervals, too far for a Doppler spectrum. If the PRF changes between bursts, give "
            "their length as frame_pulses"
        )
    return Spacing(positions, filters / np.sqrt(gains)[:, None])


def spectra(samples: np.ndarray, spacing: Spacing) -> np.ndarray:
    """The power (cell, bin) of `samples` (cell, pulse), folded at the mean PRF."""
    positions, filters = spacing
    n_bins = len(positions)
    power = power_of(samples @ filters.T)
    peaked = np.flatnonzero(has_peak(power))
    samples, least = samples[peaked], np.full(len(peaked), np.inf)
    floor = PEAK_OVER_MEDIAN * np.median(power[peaked], axis=1, keepdims=True) + 1e-300
    margin = 0.5 + np.sqrt(n_bins) / 8  # more than noise gives: of two aliases the slower is kept
    for centre in (round(share * n_bins) for share in BAND_CENTRES if len(peaked)):
        fit = power_of(samples * np.exp(-2j * np.pi * centre / n_bins * positions) @ filters.T)
        fullness = np.log1p(fit / floor).sum(axis=1)
        cleaner = fullness < least - margin
        power[peaked[cleaner]] = np.roll(fit[cleaner], centre, axis=1)
        least[cleaner] = fullness[cleaner]
    return power
