"""How a live tracker should cross a gap, measured by cutting gaps out of the sea recordings."""

import numpy as np

from bench.companions.common import DECIMATION, PRF_HZ, Options, surprise
from bench.study import table
from detector import Detector
from detector.estimation import clutter_level

GAPS = (1, 10, 100, 1000)  # missed updates
BEFORE, AFTER, SPACING = 15_000, 100, 70  # pulses
FOR_EVER = 10**12
ALARM = -np.log(1e-3)


def predictions(power: np.ndarray, gaps: tuple[int, ...]) -> dict[int, dict[str, np.ndarray]]:
    """For each gap, the power of the pulses after it, and what each policy predicts for them.

    Each place in the recording at which a gap is cut is one cell of a `Detector`.
    """
    cuts = np.arange(BEFORE, len(power) - max(gaps) * DECIMATION - AFTER, SPACING)
    detector = Detector(len(cuts), decimation=DECIMATION, threshold="textbook")
    for rows in np.split(np.arange(-BEFORE, 0), 30):
        detector.process(power[rows[:, None] + cuts])
    state, found = detector.state(), {}
    for gap in gaps:
        after = power[gap * DECIMATION + np.arange(AFTER)[:, None] + cuts]
        found[gap] = {"power": after}
        # Told of no gap, the detector holds its state; told of an endless one, it forgets it.
        for policy, told in {"hold": 0, "relax": gap, "reset": FOR_EVER}.items():
            detector.restore(state)
            first = BEFORE + told * DECIMATION
            found[gap][policy] = detector.process(after, first, levels=True).clutter
    return found


def tested(found: dict[str, np.ndarray]) -> np.ndarray:
    """Where every policy has a level: a filter that has just restarted has none."""
    return np.isfinite(list(found.values())).all(axis=0)


def scores(found: dict[str, np.ndarray]) -> list[str]:
    power = found.pop("power")
    ready = tested(found)
    power, levels = power[ready], {policy: level[ready] for policy, level in found.items()}
    relaxed = surprise(power, levels["relax"])
    return [
        f"{surprise(power, level) - relaxed:+.3f}, {100 * np.mean(power > ALARM * level):.2f} %"
        for level in levels.values()
    ]


def on_irregular_times(power: np.ndarray) -> list[float]:
    """The level's parameters, and its gain from knowing the times of pulses that come in bursts."""
    rng = np.random.default_rng(0)
    steps = rng.choice([7, 11, 13], len(power)) + 500 * (rng.random(len(power)) < 0.02)
    kept = np.cumsum(steps)
    kept = kept[kept < len(power)]
    timed = clutter_level(power[kept], kept / PRF_HZ)
    untimed = clutter_level(power[kept], np.arange(len(kept)))
    gain = surprise(power[kept], untimed.predicted) - surprise(power[kept], timed.predicted)
    return [timed.spread_db, timed.correlation_time, gain]


def report(options: Options) -> None:
    powers = {name: np.abs(cell) ** 2 for name, cell in options.sea().items()}
    table(
        "Clutter level on a staggered PRF with gaps",
        ["recording", "spread, dB", "correlation time, s", "nats a pulse from knowing the times"],
        ([name, *on_irregular_times(power)] for name, power in powers.items()),
    )
    table(
        f"The {AFTER} pulses after a gap: nats a pulse lost against relaxing, and alarms at 1e-3",
        ["recording", "missed updates", "hold", "relax", "reset"],
        (
            [name, gap, *scores(found)]
            for name, power in powers.items()
            for gap, found in predictions(power, GAPS).items()
        ),
    )
