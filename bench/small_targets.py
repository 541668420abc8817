"""Observations on small targets: python -m bench.small_targets FOLDER [PARTS]

An IPIX file is one range cell. Sixteen circular shifts of it stand side by side as sixteen
cells: the statistics in time are real, the relation between the cells is not.
"""

from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from scipy import linalg, optimize, signal, stats

from bench.sea_scenes import CELLS, SEAS, TARGET_CELL, band, breaking_sea, cases, measured, noise
from bench.study import command_for
from bench.tables import row, table
from detector import Detector, track
from detector.observation.picture import spectrogram
from detector.observation.spectrum import Frames, contrast

PFA, LENGTH, UNSCORED, DWELL = 1e-2, 1024, 20_480, 16
LENGTHS = 256, 512, 1024, 2048, 4096
OTHERS = np.delete(np.arange(CELLS), TARGET_CELL)


def pd_at_equal_pfa(scores: np.ndarray) -> float:
    """`scores` is (observations, cells); the cells without a target set the threshold."""
    threshold = np.quantile(scores[:, OTHERS], 1 - PFA)
    return float(np.mean(scores[:, TARGET_CELL] > threshold))


def margins(pulses: np.ndarray, **settings: object) -> np.ndarray:
    """Power over threshold (rows, cells, bins), 0 where no test was made."""
    found = Detector(pulses.shape[1], **settings).process(pulses, prf_hz=1000, levels=True)
    return np.atleast_3d(np.nan_to_num(found.power / found.threshold))


def anmf(pulses: np.ndarray) -> np.ndarray:
    """The adaptive normalised matched filter on each dwell, as (dwells, cells, 32 Dopplers).

    It is handed the normalised covariance of the cells without a target, over the whole recording.
    """
    dwells = pulses[: len(pulses) // DWELL * DWELL].reshape(-1, DWELL, CELLS).swapaxes(1, 2)
    sea = dwells[:, OTHERS].reshape(-1, DWELL)
    sea = sea / np.linalg.norm(sea, axis=1, keepdims=True)
    whiten = np.linalg.inv(np.linalg.cholesky(sea.T @ sea.conj()))
    steering = whiten @ np.exp(2j * np.pi * np.outer(np.arange(DWELL), np.arange(32) / 32))
    white = dwells @ whiten.T.astype(np.complex64)
    match = abs(white @ (steering / np.linalg.norm(steering, axis=0)).conj()) ** 2
    return -np.log1p(-(match / np.sum(abs(white) ** 2, axis=2, keepdims=True)).clip(max=0.999999))


def best_pooled(looks: np.ndarray, look_pulses: int, length: int) -> float:
    """Pd of the greatest, the mean or the geometric mean of an observation: whichever is best."""
    looks, per = looks[UNSCORED // look_pulses :], length // look_pulses
    rows = looks[: len(looks) // per * per].reshape(-1, per, *looks.shape[1:])
    pooled = rows.max(axis=1), rows.mean(axis=1), np.log(rows + 1e-12).mean(axis=1)
    return max(pd_at_equal_pfa(scores.max(axis=2)) for scores in pooled)


def times(folder: Path) -> None:
    table("target", "detector", *(f"{length / 1024:g} s" for length in LENGTHS))
    scenes, pds = cases(folder, seed=0), {}
    for name, pulses in scenes.items():
        peers = {
            "single pulses": (margins(pulses), 1),
            "Doppler bank": (margins(pulses, doppler_bins=DWELL), DWELL),
            "CA": (margins(pulses, method="ca", threshold="textbook"), 1),
            "ANMF": (anmf(pulses), DWELL),
        }
        ours = (margins(pulses, pfa=PFA, observation_pulses=n)[UNSCORED // n :] for n in LENGTHS)
        pds[name] = {"observations": [pd_at_equal_pfa(scores[..., 0]) for scores in ours]}
        pds[name] |= {key: [best_pooled(*peer, n) for n in LENGTHS] for key, peer in peers.items()}
    drifters = {key: np.mean([pds[sea][key] for sea in SEAS], axis=0) for key in pds["sphere"]}
    for name, each in ("sphere", pds["sphere"]), ("buried", pds["buried"]), ("drifters", drifters):
        for key, values in each.items():
            row(name, key, *(f"{pd:.2f}" for pd in values))


def fired(pulses: np.ndarray) -> np.ndarray:
    return margins(pulses, pfa=PFA, observation_pulses=LENGTH)[UNSCORED // LENGTH :, :, 0] > 1


def live(folder: Path) -> None:
    """With the detector's own threshold, over six other shifts and drifters."""
    runs = [{name: fired(pulses) for name, pulses in cases(folder, n).items()} for n in range(6)]
    table("target", "Pd", "least", "Pfa / asked", "least", "most")
    for name in runs[0]:
        pd = [run[name][:, TARGET_CELL].mean() for run in runs]
        false = [run[name][:, OTHERS].mean() / PFA for run in runs]
        figures = np.mean(pd), min(pd), np.mean(false), min(false), max(false)
        row(name, *(f"{figure:.2f}" for figure in figures))


def strong(folder: Path) -> None:
    """A target 20 dB over the sea and 100 Hz wide, from the first pulse."""
    speeds = 0, 1, 2, 4
    table("sea", *(f"{speed} cells/s" for speed in speeds))
    for name in SEAS:
        sea, pds = measured(folder, name, seed=0), []
        pulse, echo = np.arange(len(sea)), band(np.random.default_rng(0), (1, len(sea)), 0.03, 0.04)
        for speed in speeds:
            pulses, cell = sea.copy(), (TARGET_CELL + (pulse + 300) * speed // LENGTH) % CELLS
            pulses[pulse, cell] += 10 * echo[0]
            visited = np.zeros((len(sea) // LENGTH + 1, CELLS), bool)
            visited[pulse // LENGTH, cell] = True
            hits = fired(pulses) & visited[UNSCORED // LENGTH : -1]
            pds.append(f"{hits.any(axis=1).mean():.2f}")
        row(name, *pds)


def spectra(pulses: np.ndarray, hop: int = 64) -> np.ndarray:
    """(observations, cells, frames, bins)."""
    series = pulses[UNSCORED : len(pulses) // LENGTH * LENGTH].reshape(-1, LENGTH, CELLS)
    frames = Frames(LENGTH, hop)
    return np.array([[spectrogram(cell, frames) for cell in each.T] for each in series], "f4")


def whitened(power: np.ndarray) -> np.ndarray:
    return power / np.exp(np.log(power[::4] + 1e-12).mean(axis=(0, 1, 2)))


def over_paths(ratio: np.ndarray, wander: bool = True) -> np.ndarray:
    """The log likelihood ratio of a line, by the forward recursion."""
    paths, log_ratio = np.full_like(ratio[:, :, 0], 1 / ratio.shape[-1]), 0.0
    for frame in np.moveaxis(ratio, 2, 0):
        if wander:
            moved = sum((3 - abs(step)) / 9 * np.roll(paths, step, -1) for step in range(-2, 3))
            paths = 0.999 * moved + 0.001 / paths.shape[-1]
        paths = paths * (1 + np.minimum(frame, 1e4) / 3) ** 3
        gain = paths.sum(axis=-1)
        paths, log_ratio = paths / gain[..., None], log_ratio + np.log(gain)
    return np.asarray(log_ratio)


def best_path_of_short_spectra(pulses: np.ndarray) -> np.ndarray:
    """A plainer design: spectra of 128 pulses, a geometric mean of the bins 3 to 7 away."""
    series = pulses[UNSCORED - 64 : len(pulses) // LENGTH * LENGTH].T
    frames = np.lib.stride_tricks.sliding_window_view(series, 128, axis=1)[:, ::64]
    power = abs(np.fft.fft(frames * np.hanning(128).astype("f4"), 256)) ** 2
    logs = np.log(power / np.median(power[:, ::4], axis=(0, 1)) + 1e-12)
    beside = sum(np.roll(logs, side * step, -1) for side in (-1, 1) for step in range(3, 8)) / 10
    evidence = np.log1p(np.exp(logs - beside) / 4).reshape(CELLS, -1, 16, 256).transpose(2, 1, 0, 3)
    best = np.zeros_like(evidence[0])
    for frame in evidence:
        best = np.max([np.roll(best, step, -1) for step in range(-2, 3)], axis=0) + frame
    return best.max(axis=-1)


def residual(pulses: np.ndarray, order: int = 4) -> np.ndarray:
    """Of an autoregression fitted to a cell without a target."""
    sea = pulses[:, 0]
    lags = np.array([np.vdot(sea[: len(sea) - lag], sea[lag:]) for lag in range(order + 1)])
    weights = linalg.solve_toeplitz((lags[:-1], lags[:-1].conj()), lags[1:])
    return signal.lfilter(np.r_[1, -weights], 1, pulses, axis=0).astype(np.complex64)


def standardised(residuals: np.ndarray) -> np.ndarray:
    """Over the deviation that the GARCH tracker predicts."""
    variance = np.transpose([track(abs(cell) ** 2).predicted for cell in residuals.T])
    return (residuals / np.sqrt(variance)).astype(np.complex64)


def ablation(folder: Path) -> None:
    def in_spreads(scores: np.ndarray) -> np.ndarray:
        sea = scores[:, OTHERS]
        return (scores - np.median(sea)) / stats.median_abs_deviation(sea, None, scale="normal")

    columns = {}
    for name, pulses in cases(folder, seed=0).items():
        pieces = abs(pulses[UNSCORED : len(pulses) // LENGTH * LENGTH]) ** 2
        steady = np.log(pieces.reshape(-1, 16, LENGTH // 16, CELLS).mean(axis=2)).mean(axis=1)
        term = 0.3 * np.minimum(in_spreads(steady), 2.5)
        power, errors = spectra(pulses), residual(pulses)
        white = whitened(power)
        ratio = contrast(white)
        lines = {
            "the line test": over_paths(ratio),
            "a line that does not wander": over_paths(ratio, wander=False),
            "without the sea's mean spectrum": over_paths(contrast(power)),
            "without the reference bins": over_paths(white),
            "spectra half as long": over_paths(contrast(whitened(spectra(pulses, hop=32)))),
            "on the AR residual": over_paths(contrast(whitened(spectra(errors)))),
            "on the AR residual over its GARCH deviation": over_paths(
                contrast(whitened(spectra(standardised(errors))))
            ),
        }
        scores = {key: in_spreads(line) + term for key, line in lines.items()} | {
            "without the steady power's part": lines["the line test"],
            "the steady power alone": steady,
            "best path, 128-pulse spectra, wide reference": best_path_of_short_spectra(pulses),
        }
        columns[name] = {key: pd_at_equal_pfa(each) for key, each in scores.items()}
    table("score", *columns, "mean")
    for key in columns["sphere"]:
        pds = [column[key] for column in columns.values()]
        row(key, *(f"{pd:.2f}" for pd in (*pds, np.mean(pds))))


def calibration(folder: Path) -> None:
    table("samples", "cells", "PRF", "pulses", "observations", "Pfa", "alarms", "over asked")
    for as_power, n_cells, prf_hz, length, count, pfa in (
        (False, 256, 1000, 1024, 300, 1e-3),
        (False, 256, 500, 512, 300, 1e-3),
        (False, 128, 5000, 5120, 300, 1e-3),
        (False, 1, 1000, 1024, 3200, 1e-2),
        (True, 256, 1000, 512, 300, 1e-3),
    ):
        detector = Detector(n_cells, pfa=pfa, observation_pulses=length)
        each = max(1, 2**14 // (n_cells * length))  # observations in a block
        blocks = islice(breaking_sea(n_cells, each * length, prf_hz, seed=1), count // each)
        found = [detector.process(abs(b) ** 2 if as_power else b, prf_hz=prf_hz) for b in blocks]
        alarms = sum(map(len, found))
        ratio = f"{alarms / (pfa * detector.status().tests):.2f}"
        kind = "power" if as_power else "I/Q"
        row(kind, n_cells, prf_hz, length, count, f"{pfa:g}", alarms, ratio)


def rare(folder: Path) -> None:
    """A Pfa of 1e-5, in 2048 cells and observations of 128 pulses."""
    detector = Detector(2048, pfa=1e-5, observation_pulses=128)
    blocks = islice(breaking_sea(2048, 128, 1000, seed=1), 1200)
    alarms = [len(detector.process(block, prf_hz=1000)) for block in blocks]
    table("observations", "alarms", "over asked")
    for first, end in (0, 100), (100, len(alarms)):
        count = sum(alarms[first:end])
        row(f"{first + 1} to {end}", count, f"{count / (1e-5 * 2048 * (end - first)):.2f}")


def closed_form(swerling: int, length: int, pfa: float, snr: float) -> float:
    """Pd of a square-law sum in noise of known power."""
    threshold = stats.gamma.isf(pfa, length)
    if swerling == 2:
        return stats.gamma.sf(threshold / (1 + snr), length)
    powers = -np.log((np.arange(1000) + 0.5) / 1000) if swerling else 1
    return np.mean(stats.ncx2.sf(2 * threshold, 2 * length, 2 * length * snr * powers))


def snr_for(pd: float, of_snr: Callable[[float], float]) -> float:
    return optimize.brentq(lambda snr: of_snr(snr) - pd, 1e-4, 100)


def swerling(folder: Path) -> None:
    """The loss in dB at Pd 0.7 and a Pfa of 1e-3, with targets in every 16th cell throughout."""
    table("pulses", "Swerling 0", "Swerling 1", "Swerling 2")
    rng, targets, count = np.random.default_rng(0), np.arange(8, 128, 16), 400
    for length in 16, 128, 1024:
        losses = []
        for case in range(3):
            ideal = partial(closed_form, case, length, 1e-3)
            snr, detector = snr_for(0.7, ideal), Detector(128, pfa=1e-3, observation_pulses=length)
            hits = []
            # Evenly spaced quantiles of the slow fading steady the figure.
            ranks = rng.permuted(np.tile(np.arange(count), (len(targets), 1)), axis=1).T
            for slow in np.sqrt(-np.log((ranks + 0.5) / count)):
                pulses, fading = noise(rng, length, 128), noise(rng, length, len(targets))
                pulses[:, targets] += np.sqrt(snr) * [1, slow, fading][case]
                hits.append(np.isin(targets, detector.process(abs(pulses) ** 2).cell))
            losses.append(10 * np.log10(snr / snr_for(np.mean(hits[20:]), ideal)))
        row(length, *(f"{loss:.2f}" for loss in losses))


main = command_for(__doc__, live, times, ablation, strong, calibration, rare, swerling)

if __name__ == "__main__":
    main()
