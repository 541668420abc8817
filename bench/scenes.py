"""Mixed scenes, region by region, beside a plain CA-CFAR: python -m bench.scenes

Each scene is run bare for its false alarms, and with point echoes for its detections. The plain CA
has 2 guard and 16 reference cells a side and the textbook factor, in NumPy.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import click
import numpy as np
from scipy import ndimage

from bench.tables import row, table
from detector import Detector
from ingest import PulseBlock
from ingest.simulate import Interference, Land, Rain, Region, Scene, Simulator

N_CELLS, SCAN = 400, 2048
ECHO_DB, ECHO_SPACING = 13.0, 50  # over the mean of the part it lies in; samples for each echo
SHORE = 40  # cells beside land or rain


def scenes(prf_hz: float) -> dict[str, Scene]:
    noise = Scene(n_cells=N_CELLS, clutter="rayleigh", speckle_pulses=0, prf_hz=prf_hz)
    sea = Scene(
        n_cells=N_CELLS, speckle_pulses=prf_hz / 500, texture_pulses=prf_hz / 2, prf_hz=prf_hz
    )
    troubles = {"agc_step_db": 6, "agc_hold_s": 0.5}
    streaks = Interference(rate_hz=10, power_db=30, length_cells=60)
    around = (
        Land(first_cell=250, from_deg=40, to_deg=160, power_db=30, roughness_db=6),
        Rain(first_cell=100, last_cell=220, from_deg=200, to_deg=260, power_db=15),
        streaks,
    )
    ahead = (Land(first_cell=300, power_db=30), Rain(first_cell=40, last_cell=140), streaks)
    return {
        "rotating, noise": replace(noise, scan_pulses=SCAN, patches=around, **troubles),
        "rotating, sea": replace(sea, scan_pulses=SCAN, patches=around, **troubles),
        "staring, noise": replace(noise, patches=ahead, **troubles),
        "staring, sea": replace(sea, patches=ahead, **troubles),
    }


def plain_ca(power: np.ndarray, pfa: float) -> np.ndarray:
    """The threshold of each sample."""
    window = np.r_[np.ones(16), np.zeros(5), np.ones(16)]
    count = ndimage.convolve1d(np.ones(power.shape[1]), window, mode="constant")
    return ndimage.convolve1d(power, window, axis=1, mode="constant") * (pfa ** (-1 / count) - 1)


class Score(NamedTuple):
    """The false-alarm rate over the asked one, and the share of echoes found."""

    false_alarms: float
    pd: float


def _parts(regions: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    land, rain = (regions & kind > 0 for kind in (Region.LAND, Region.RAIN))
    shore = ndimage.maximum_filter1d(land | rain, 2 * SHORE + 1, axis=1) & ~(land | rain)
    yield "open water", ~(land | rain | shore)
    yield from (("shore", shore), ("rain", rain), ("land", land))


def compare(
    scene: Scene, pfa: float, n_pulses: int, unscored: int
) -> dict[str, tuple[Score, Score, Score]]:
    """For each part of the scene: ours, the plain CA, and ours there with only the sea in sight."""
    rng, simulator = np.random.default_rng(0), Simulator(scene)
    regions = simulator.regions(0, n_pulses)
    parts = {
        name: part & (np.arange(n_pulses) >= unscored)[:, None] for name, part in _parts(regions)
    }
    has_echo = (rng.random(regions.shape) < 1 / ECHO_SPACING) & (regions & Region.INTERFERENCE == 0)
    settings = {"pfa": pfa, "axis": "range" if scene.scan_pulses else "time"}

    def scores(block: PulseBlock, gain: np.ndarray, plain: bool) -> dict[str, Score]:
        # The thresholds are those of the bare scene: so many echoes would be clutter of their own.
        power = np.abs(block.samples) ** 2
        if plain:
            threshold = plain_ca(power, pfa)
        else:
            threshold = Detector(N_CELLS, **settings).process_block(block, levels=True).threshold
        found = {}
        for name, part in parts.items():
            mean = np.mean((power / gain)[part & (regions & Region.INTERFERENCE == 0)])
            at = part & has_echo
            echo = np.sqrt(10 ** (ECHO_DB / 10) * mean * np.broadcast_to(gain, at.shape)[at])
            pd = np.mean(np.abs(block.samples[at] + echo) ** 2 > threshold[at])
            found[name] = Score(np.mean((power > threshold)[part]) / pfa, pd)
        return found

    mixed, gain = simulator.read(n_pulses)[0], 10 ** (simulator.gain_db(0, n_pulses)[:, None] / 10)
    alone = Simulator(replace(scene, patches=(), agc_step_db=0)).read(n_pulses)[0]
    runs = scores(mixed, gain, False), scores(mixed, gain, True), scores(alone, gain**0, False)
    return {name: (runs[0][name], runs[1][name], runs[2][name]) for name in parts}


@click.command()
@click.option("--pfa", default=1e-4, show_default=True)
@click.option("--prf", "prfs", multiple=True, type=float, default=[1000, 4000], show_default=True)
@click.option("--scans", default=12, show_default=True, help="The first three are not scored.")
def main(pfa: float, prfs: tuple[float, ...], scans: int) -> None:
    """Print the table of mixed scenes in docs/results.md."""
    table("scene", "part", "Pfa / asked", "plain CA", "Pd", "plain CA", "Pd with the sea alone")
    for name in scenes(prfs[0]):
        runs = [compare(scenes(prf)[name], pfa, scans * SCAN, 3 * SCAN) for prf in prfs]
        for part in runs[0]:
            ours, plain, alone = zip(*(run[part] for run in runs), strict=True)
            rates = (
                " / ".join(f"{each.false_alarms:.3g}" for each in who) for who in (ours, plain)
            )
            pds = [" / ".join(f"{each.pd:.2f}" for each in who) for who in (ours, plain, alone)]
            row(name, part, *rates, *pds[:2], pds[2] if part in ("open water", "shore") else "")


if __name__ == "__main__":
    main()
