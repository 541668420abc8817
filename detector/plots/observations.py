"""Plots from observations: each is a decision in itself, so neighbouring cells are only joined."""

from itertools import pairwise

import numpy as np

from detector.data.results import Detections
from detector.plots.plot import Plot
from detector.plots.pulse_log import PulseLog

DOPPLER_APART = 0.03  # cycles per pulse: neighbours that differ by more are two targets


def observed_plots(found: Detections, length: int, gap_cells: int, log: PulseLog) -> list[Plot]:
    """One plot for each run of cells in each observation of `length` pulses."""
    apart = (np.diff(found.pulse) != 0) | (np.diff(found.cell) > gap_cells + 1)
    if found.doppler is not None:
        apart |= np.abs((np.diff(found.doppler) + 0.5) % 1 - 0.5) > DOPPLER_APART
    plots = []
    for start, stop in pairwise([0, *(np.flatnonzero(apart) + 1), len(found)]):
        cell, snr_db = found.cell[start:stop], found.snr_db[start:stop]
        peak, last = int(snr_db.argmax()), int(found.pulse[start])
        first, middle = last - length + 1, last - length // 2
        plot = Plot(
            pulse=middle,
            cell=float(np.average(cell, weights=10 ** ((snr_db - snr_db[peak]) / 20))),
            snr_db=float(snr_db[peak]),
            hits=len(cell),
            first_pulse=first,
            last_pulse=last,
            first_cell=int(cell[0]),
            last_cell=int(cell[-1]),
        )
        if (times := log.times_ns(np.array([middle]))) is not None:
            plot.time_ns = round(int(times[0]), -3)
        if (azimuths := log.azimuths_deg(np.array([middle, first, last]))) is not None:
            plot.azimuth_deg = float(azimuths[0]) % 360 % 360
            plot.azimuth_extent_deg = float(abs((azimuths[2] - azimuths[1] + 180) % 360 - 180))
        if found.doppler is not None and np.isfinite(found.doppler[start + peak]):
            plot.doppler = float(found.doppler[start + peak])
        plots.append(plot)
    return plots
