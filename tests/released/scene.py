"""The scene and the settings that the released behaviour is pinned on."""

import numpy as np
from detector.chain import Chain

from detector import Settings
from ingest import PulseBlock
from tests.clutter import k_clutter, tone

N_CELLS, SAVED_AT, END = 48, 24_003, 27_000
HELD_CELL, BURST_CELL = 12, 33
PFA = 1e-3

VARIANTS = {
    **{
        f"{tracker}-{axis}": {"tracker": tracker, "axis": axis}
        for tracker in ("ekf", "ukf", "ckf", "ud", "narx")
        for axis in ("time", "range")
    },
    **{method: {"method": method} for method in ("ca", "go", "so", "os", "map")},
    "textbook": {"threshold": "textbook"},
    "power": {},
    "coherent-time": {"doppler_bins": 8},
    "coherent-range": {"doppler_bins": 8, "axis": "range"},
}


def pulses_for(variant):
    """Spiky sea in converter counts, a target that stays, and a plot that is open at the save."""
    sea = k_clutter(np.random.default_rng(1), END, N_CELLS, shape=0.5)
    sea[6000:, HELD_CELL] += tone(END - 6000, 22)
    sea[SAVED_AT - 40 : SAVED_AT + 40, BURST_CELL] += tone(80, 35, doppler=-0.25)
    counts = np.round(200 * sea)
    return np.abs(counts) ** 2 if variant == "power" else counts + np.complex64(136 + 137j)


def new_chain(variant):
    return Chain(Settings(pfa=PFA, **VARIANTS[variant]))


def what_follows(chain, pulses):
    """The detections and plots after the save, as arrays."""
    found, plots = chain.process(PulseBlock(pulses[SAVED_AT:], SAVED_AT))
    plots = [(p.first_pulse, p.last_pulse, p.cell, p.hits) for p in plots + chain.flush()]
    return {
        "pulse": found.pulse,
        "cell": found.cell,
        "snr_db": found.snr_db.astype(np.float32),
        "plots": np.array(plots),
    }
