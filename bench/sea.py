"""The detector on every measured recording: python -m bench.sea FOLDER [PARTS]

An IPIX file is one range cell. Sixteen circular shifts of it stand side by side as sixteen
cells: the statistics in time are real, the relation between the cells is not.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bench.study import command_for
from bench.tables import row, table
from detector import Detector, Settings
from detector.analysis.evaluate import Bursts, evaluate
from ingest.files import ReadOptions, open_recording
from ingest.simulate import Scene, Simulator

CELLS, WARM_UP, DWELL = 16, 20_000, 16
RATES = 1e-2, 1e-3, 1e-4


def side_by_side(series: np.ndarray) -> np.ndarray:
    series = series.ravel()
    return np.stack([np.roll(series, c * (len(series) // CELLS)) for c in range(CELLS)], axis=1)


def seas(folder: Path) -> dict[str, np.ndarray]:
    return {path.stem: side_by_side(np.load(path)) for path in sorted(folder.glob("sea_*.npy"))}


def decisions(
    pulses: np.ndarray, azimuth_deg: np.ndarray | None = None, **settings: object
) -> np.ndarray:
    found, mask = (
        Detector(pulses.shape[1], **settings).process(pulses, azimuth_deg=azimuth_deg),
        np.zeros(pulses.shape, bool),
    )
    mask[found.pulse, found.cell] = True
    return mask


def over_asked(pulses: np.ndarray, skip: int, **settings: object) -> str:
    ratios = (decisions(pulses, pfa=pfa, **settings)[skip:].mean() / pfa for pfa in RATES)
    return " / ".join(f"{ratio:.{2 if ratio < 10 else 0}f}" for ratio in ratios)


def false_alarms(folder: Path) -> None:
    table("recording", "defaults", "textbook factor", "defaults, the one cell alone")
    for name, sea in seas(folder).items():
        textbook = over_asked(sea, WARM_UP, threshold="textbook")
        row(name, over_asked(sea, WARM_UP), textbook, over_asked(sea[:, :1], WARM_UP))
    options = ReadOptions(variable="extracted_T2")
    cell = next(open_recording(folder / "yantai_one_cell.mat", options).blocks(10**6)).linear()
    sea = side_by_side(cell)
    row("yantai_one_cell", over_asked(sea, 2000), over_asked(sea, 2000, threshold="textbook"), "")
    wamos = np.load(folder / "marine_wamos_3scans.npz")
    video, azimuth_deg = 10 ** (wamos["video"] / 1000), wamos["azimuth_deg"]
    along = (
        over_asked(
            video, len(video) // 3, azimuth_deg=azimuth_deg, axis="range", threshold=threshold
        )
        for threshold in ("calibrated", "textbook")
    )
    row("marine_wamos_3scans, along range", *along, "")


def sensitivity(folder: Path) -> None:
    base = Settings(pfa=1e-3)
    rivals = {f"map of {n}": replace(base, method="map", map_memory=n) for n in (4, 8, 16, 64, 256)}
    rivals |= {"map of 32": replace(base, method="map"), "CA": replace(base, method="ca")}
    table("recording", "defaults, dB", "gain over map of 32", "over the best map", "over CA")
    for name, sea in seas(folder).items():
        bursts = Bursts(scr_db=tuple(range(2, 28, 3)), trials=400)
        scores = evaluate(sea, base, detectors={"ours": base} | rivals, bursts=bursts).scores
        needed = {score.name: score.scr_for(0.5) for score in scores}
        best = min((rival for rival in rivals if "map" in rival), key=needed.__getitem__)
        gains = [f"{needed[rival] - needed['ours']:+.1f}" for rival in ("map of 32", best, "CA")]
        row(name, f"{needed['ours']:.1f}", gains[0], f"{gains[1]} ({best})", gains[2])


def steady(folder: Path) -> None:
    table("recording", "10 dB", "15 dB", "25 dB", "Pfa / asked beside them, 25 dB")
    for name, sea in seas(folder).items():
        arrival, shares = len(sea) // 2, []
        for db in 10, 15, 25:
            tone = sea.std() * 10 ** (db / 20) * np.exp(0.4j * np.arange(len(sea)))
            pulses = sea.copy()
            pulses[:, 4] += tone
            pulses[arrival:, 10] += tone[arrival:]
            mask = decisions(pulses, pfa=1e-3)
            shares.append(f"{mask[WARM_UP:, 4].mean():.2f} / {mask[arrival:, 10].mean():.2f}")
        row(name, *shares, f"{np.delete(mask, [4, 10], axis=1)[WARM_UP:].mean() / 1e-3:.2f}")


def sphere(folder: Path) -> None:
    pulses = seas(folder)["sea_ipix40_hh"]
    pulses[:, 8] = np.load(folder / "target_ipix40_hh.npy").ravel()
    table(
        "settings",
        "pulses",
        "seconds with a detection",
        "the same in a clutter cell",
        "Pfa / asked",
    )
    for settings in {}, {"keep_targets": False}, {"method": "ca"}, {"doppler_bins": DWELL}:
        mask = decisions(pulses, pfa=1e-3, **settings)[WARM_UP:]
        seconds = mask[: len(mask) // 1000 * 1000].reshape(-1, 1000, CELLS).any(axis=1).mean(axis=0)
        share = mask[:, 8].mean() * settings.get("doppler_bins", 1)
        beside = np.delete(mask, 8, axis=1).mean() / 1e-3
        figures = (f"{each:.0%}" for each in (share, seconds[8], np.delete(seconds, 8).mean()))
        row(settings or "defaults", *figures, f"{beside:.2f}")


def _dwell_margins(detector: Detector, pulses: np.ndarray) -> np.ndarray:
    """The greatest power over threshold in each dwell and cell."""
    found = detector.process(pulses, levels=True)
    margins = found.power / found.threshold
    if detector.settings.doppler_bins:
        return margins.max(axis=2)
    return margins.reshape(-1, DWELL, CELLS).max(axis=1)


def signal_for_half(sea: np.ndarray, doppler_bins: int, trials: int = 250) -> float:
    """The dB over the mean clutter at which a steady echo of one dwell has a Pd of 0.5, with the
    threshold scaled to 1e-3 false alarms per cell and dwell."""
    settings = Settings(pfa=1e-3 / DWELL, doppler_bins=doppler_bins)
    bare = _dwell_margins(Detector.from_settings(CELLS, settings), sea)[WARM_UP // DWELL :]
    offset, rng = np.quantile(bare, 1 - 1e-3), np.random.default_rng(0)
    detector, ratios = Detector.from_settings(CELLS, settings), np.arange(-27, 16, 3)
    hits, rms = np.zeros(len(ratios)), sea.std()
    for start in DWELL * np.linspace(WARM_UP // DWELL, len(sea) // DWELL - 1, trials).astype(int):
        detector.process(sea[detector.next_pulse : start])
        before, cell = detector.state(), rng.integers(CELLS)
        echo = rms * np.exp(2j * np.pi * (rng.random() + rng.random() * np.arange(DWELL)))
        for index, db in enumerate(ratios):
            pulses = sea[start : start + DWELL].copy()
            pulses[:, cell] += 10 ** (db / 20) * echo
            hits[index] += _dwell_margins(detector, pulses)[0, cell] > offset
            detector.restore(before)
    return float(np.interp(trials / 2, np.maximum.accumulate(hits), ratios))


def coherent(folder: Path) -> None:
    table("recording", "single pulses, dB", "16 Doppler bins, dB", "gain", "Pfa / asked, per bin")
    for name, sea in seas(folder).items():
        single, bank = signal_for_half(sea, 0), signal_for_half(sea, DWELL)
        found = Detector(CELLS, pfa=1e-3, doppler_bins=DWELL).process(sea)
        rate = (found.pulse >= WARM_UP).sum() / sea[WARM_UP:].size
        row(name, f"{single:.1f}", f"{bank:.1f}", f"{single - bank:.1f}", f"{rate / 1e-3:.2f}")
    frame = np.load(folder / "mmwave_range_profiles.npy")
    found = Detector(frame.shape[1], axis="range", doppler_bins=len(frame)).process(frame)
    top = np.argmax(np.where(np.abs(found.doppler) * len(frame) > 1, found.snr_db, -np.inf))
    print(
        f"\nmmWave: {len(found)} detections; the strongest mover is in cell {found.cell[top]}, "
        f"Doppler bin {found.doppler[top] * len(frame):.0f}, at {found.snr_db[top]:.0f} dB."
    )


def simulated(folder: Path) -> None:
    table("clutter", "cells", "asked", "false alarms", "Pfa / asked")
    cases = [
        (Scene(n_cells=n, shape=shape), [1e-4, 1e-6], {})
        for shape, n in [(0.5, 256), (0.5, 16), (2, 256)]
    ]
    for axis in "time", "range":
        scene = Scene(clutter="garch", garch_axis=axis)
        cases.append((scene, RATES, {"axis": axis}))
        exact = {"threshold": "textbook", "decimation": 1, "guard_cells": 0}
        cases.append((scene, RATES, {"axis": axis} | exact))
    for scene, rates, settings in cases:
        detectors = [Detector(scene.n_cells, pfa=pfa, **settings) for pfa in rates]
        n_tests, counts = 100 / min(rates) if scene.clutter == "k" else 2e7, np.zeros(len(rates))
        for block, _ in Simulator(scene).blocks(WARM_UP + round(n_tests / scene.n_cells), 4000):
            counts += [(d.process(block.samples).pulse >= WARM_UP).sum() for d in detectors]
        name = f"K, shape {scene.shape}" if scene.clutter == "k" else f"GARCH {settings}"
        columns = (
            map("{:g}".format, rates),
            map("{:.0f}".format, counts),
            map("{:.2f}".format, counts / n_tests / rates),
        )
        row(name, scene.n_cells, *map(" / ".join, columns))


main = command_for(__doc__, false_alarms, sensitivity, steady, sphere, coherent, simulated)

if __name__ == "__main__":
    main()
