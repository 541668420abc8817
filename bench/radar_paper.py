"""The radar paper's study: `python -m bench.radar_paper [--data FOLDER] [--figure FILE]`.

Prints Markdown tables, and fails if the filters miss a bar.
"""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from bench.study import data_option, table
from detector import fit_qmle, track
from detector.analysis.clutter import read_clutter
from detector.analysis.diagnostics import innovation_autocorrelation
from detector.analysis.model import FILTERS, filters_section
from detector.analysis.streams import arrange
from ingest.files import ReadOptions, open_recording

TRUTH = np.array([0.5, 0.2, 0.3])
SIZES = (5000, 20_000)
STATES = ("variance", "k", "alpha", "beta")
# Table 2 of the paper: a row for each size, of k, alpha and beta.
PAPER_MEAN = {
    "ekf": [[0.50, 0.22, 0.27], [0.52, 0.17, 0.29]],
    "ukf": [[0.56, 0.13, 0.29], [0.54, 0.12, 0.32]],
    "ckf": [[0.57, 0.13, 0.29], [0.54, 0.13, 0.32]],
}
PAPER_RMSE = {
    "ekf": [[0.08, 0.09, 0.06], [0.05, 0.07, 0.04]],
    "ukf": [[0.09, 0.09, 0.06], [0.06, 0.09, 0.06]],
    "ckf": [[0.08, 0.09, 0.06], [0.06, 0.08, 0.06]],
}
WITHIN_QMLE = 1.3
# A run has diverged if any error is this large from the first of SIZES on.
DIVERGED = 0.25
RECORDINGS = {
    "sea_ipix269_high_vv.npy": ReadOptions(),
    "sea_ipix287_low_vv.npy": ReadOptions(),
    "sea_ipix17_hh.npy": ReadOptions(),
    "sea_ipix40_hh.npy": ReadOptions(),
    "yantai_one_cell.mat": ReadOptions(variable="extracted_T2"),
    "marine_wamos_3scans.npz": ReadOptions(db_per_count=0.01),
}
# Section 5 of the paper: seconds for 55,759 samples in pulses of 68 cells. QMLE gave 816 fits,
# about one a pulse, on a window that grew to 103 pulses.
PAPER_SECONDS = {"EKF": 4, "EKF, smoothed": 7, "UKF, smoothed": 15, "CKF, smoothed": 15}
PAPER_QMLE_SECONDS = 450
TIMED_PULSES, TIMED_CELLS, QMLE_FITS, QMLE_WINDOW = 820, 68, 816, 103
_STRIDE = 100


@dataclass(frozen=True)
class Runs:
    """One filter on every run. `error` and `stated`, its own variance of that error, are (runs,
    steps, 4), at every hundredth sample; `time_mean` and `time_rmse` are (runs, sizes, 3), of the
    coefficients over all the samples up to each size; the rest have a value for each run."""

    error: np.ndarray
    stated: np.ndarray
    diverged: np.ndarray
    within_a_tenth: np.ndarray
    unconditional: np.ndarray
    innovation_correlation: np.ndarray
    time_mean: np.ndarray
    time_rmse: np.ndarray

    @property
    def estimates(self) -> np.ndarray:
        """(runs, sizes, 3)."""
        return TRUTH + self.error[:, [size // _STRIDE - 1 for size in SIZES], 1:]


def simulate(runs: int, length: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Power and its true conditional variance, a row for each run."""
    k, alpha, beta = TRUTH
    speckle = np.random.default_rng(seed).exponential(size=(length, runs))
    variance = np.ones((length, runs))
    for r in range(1, length):
        variance[r] = k + (alpha + beta * speckle[r - 1]) * variance[r - 1]
    return np.ascontiguousarray((variance * speckle).T), np.ascontiguousarray(variance.T)


def run_filter(power: np.ndarray, variance: np.ndarray, **options: Any) -> Runs:
    rows = []
    kept, settled = slice(_STRIDE - 1, None, _STRIDE), slice(SIZES[0] - 1, None)
    for samples, truth in zip(power, variance, strict=True):
        found = track(samples, **options)
        error = np.column_stack([found.variance - truth, found.coefficients - TRUTH])
        relative = error[settled, 0] / truth[settled]
        worst = np.max([np.abs(error[settled, 1:]).max(), _rms(relative)])
        rows.append(
            (
                error[kept].copy(),
                np.einsum("nii->ni", found.covariance[kept]).copy(),
                not worst < DIVERGED,
                np.mean(np.abs(relative) < 0.1),
                found.variance.mean(),
                innovation_autocorrelation((samples - found.predicted)[settled]).mean(),
                [found.coefficients[:size].mean(axis=0) for size in SIZES],
                [_rms(error[:size, 1:]) for size in SIZES],
            )
        )
    return Runs(*map(np.array, zip(*rows, strict=True)))


def batch_estimates(power: np.ndarray) -> np.ndarray:
    return np.array([[fit_qmle(run[:size]).coefficients for size in SIZES] for run in power])


def missed_bars(filters: dict[str, Runs], batch: np.ndarray) -> list[str]:
    missed = []
    for name, runs in filters.items():
        rmse = _rms(runs.estimates - TRUTH)
        worse = np.maximum(rmse, _rms(runs.time_rmse))
        if not np.all(worse < PAPER_RMSE[name]):
            missed.append(f"{name} does not beat Table 2: RMSE {worse.round(3).tolist()}")
        ratio = rmse[-1] / _rms(batch - TRUTH)[-1]
        if not np.all(ratio <= WITHIN_QMLE):
            missed.append(f"{name} has {ratio.round(2).tolist()} times QMLE's RMSE")
        if runs.diverged.any():
            missed.append(f"{name} diverged in {runs.diverged.sum()} runs")
    return missed


def print_table_2_over_time(filters: dict[str, Runs]) -> None:
    """As the paper most likely took it: within one run, from the first sample on."""
    rows = []
    for name, runs in filters.items():
        theirs = [
            _list(part[name][size], 2) for size in (0, 1) for part in (PAPER_MEAN, PAPER_RMSE)
        ]
        typical = runs.time_mean.mean(axis=0), _rms(runs.time_rmse)
        ours = [_list(part[size]) for size in (0, 1) for part in typical]
        better = np.all(runs.time_rmse < PAPER_RMSE[name], axis=(1, 2)).sum()
        rows.append([f"{name.upper()}, paper", *theirs, ""])
        rows.append([name.upper(), *ours, f"{better} of {len(runs.time_rmse)}"])
    columns = [f"{what} to {size:,}" for size in SIZES for what in ("Mean", "RMSE")]
    header = ["Method", *columns, "Runs that beat all six"]
    table("Table 2, over time within a run: k, alpha, beta", header, rows)


def print_table_2(filters: dict[str, Runs], papers_form: Runs, batch: np.ndarray) -> None:
    def ours(label: str, estimates: np.ndarray, diverged: object) -> list[object]:
        mean, rmse = estimates.mean(axis=0), _rms(estimates - TRUTH)
        cells = [_list(part[size]) for size in (0, 1) for part in (mean, rmse)]
        return [label, *cells, _list(rmse[1] / _rms(batch - TRUTH)[1], 2), diverged]

    rows = [
        ours(name.upper(), runs.estimates, runs.diverged.sum()) for name, runs in filters.items()
    ]
    rows.append(ours("EKF, paper's step 5", papers_form.estimates, papers_form.diverged.sum()))
    rows.append(ours("QMLE", batch, ""))
    columns = [f"{what} at {size:,}" for size in SIZES for what in ("Mean", "RMSE")]
    header = ["Method", *columns, "RMSE over QMLE's", "Diverged"]
    table("Table 2, of the end point over the runs: k, alpha, beta", header, rows)


def print_consistency(filters: dict[str, Runs]) -> None:
    rows = []
    for name, runs in filters.items():
        settled = slice(SIZES[0] // _STRIDE - 1, None)
        error, stated = (part[:, settled].reshape(-1, 4) for part in (runs.error, runs.stated))
        deviation = np.sqrt(stated.mean(axis=0))
        rows.append(
            [
                name.upper(),
                _list(error.mean(axis=0) / deviation, 2),
                _list(_rms(error) / deviation, 2),
                f"{runs.within_a_tenth.mean():.1%}",
                f"{runs.unconditional.mean():.3f} ± {runs.unconditional.std():.3f}",
                f"{runs.innovation_correlation.mean():.3f}",
            ]
        )
    header = ["Filter", "Mean error", "RMS error", "Variance within 10 %", "Eq. 22", "Eq. 25"]
    table("Consistency: variance, k, alpha, beta, over the stated deviation", header, rows)


def print_smoothing(power: np.ndarray, variance: np.ndarray) -> None:
    def errors(estimate: np.ndarray) -> str:
        return f"{_rms((estimate / variance - 1).ravel()):.1%}"

    rows = [
        [name.upper()]
        + [
            errors(np.array([track(run, tracker=name, smooth=smooth).variance for run in power]))
            for smooth in (False, True)
        ]
        for name in FILTERS
    ]
    rows.append(["QMLE", "", errors(np.array([fit_qmle(run).variance for run in power]))])
    title = f"RMS error of the variance over the first {power.shape[1]:,} samples"
    table(title, ["Method", "Filtered", "Smoothed"], rows)


def print_times(seed: int, n_fits: int) -> None:
    """CPU time against QMLE's, whose fits are sampled evenly if `n_fits` is under the paper's."""
    power = simulate(1, TIMED_PULSES * TIMED_CELLS, seed)[0][0]
    pulses = power.reshape(TIMED_PULSES, TIMED_CELLS)
    ends = np.linspace(TIMED_PULSES - QMLE_FITS + 1, TIMED_PULSES, n_fits).round().astype(int)
    one_fit = _cpu_seconds(partial(fit_qmle, power))
    started = time.process_time()
    for end in ends:
        fit_qmle(pulses[max(0, end - QMLE_WINDOW) : end])
    every_pulse = (time.process_time() - started) * QMLE_FITS / n_fits

    rows = []
    for name in FILTERS:
        for smooth in (False, True):
            label = name.upper() + ", smoothed" * smooth
            seconds = _cpu_seconds(partial(track, power, name, smooth))
            theirs = (
                f"{PAPER_QMLE_SECONDS / PAPER_SECONDS[label]:.0f}" if label in PAPER_SECONDS else ""
            )
            rows.append([label, theirs, f"{every_pulse / seconds:.0f}", f"{one_fit / seconds:.1f}"])
    header = ["Method", "A fit each pulse: paper", "ours", "One fit to all: ours"]
    table(f"QMLE's CPU time over the filter's, on {len(power):,} samples", header, rows)


def _cpu_seconds(work: Callable[[], object], repeats: int = 7) -> float:
    """The median, which leaves out the call that compiles."""
    seconds = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        seconds.append(time.process_time() - started)
    return float(np.median(seconds))


def print_recordings(folder: Path) -> None:
    rows = []
    for name, options in RECORDINGS.items():
        if not (folder / name).exists():
            click.echo(f"{name} is not in {folder}: left out", err=True)
            continue
        with open_recording(folder / name, options) as recording:
            clutter = read_clutter(recording, recording.n_pulses * recording.n_cells)
        axis = "range" if clutter.rotating else "time"
        streams = arrange(clutter, axis, 10, level_cells=axis == "time")
        fit = fit_qmle(streams.series)
        section = filters_section(streams, fit)
        mean_power = section["data"]["unconditional_variance"][-1]
        level = section["qmle"]["unconditional_variance"][-1] / mean_power
        rows.append([Path(name).stem, "QMLE", _list(fit.coefficients), "", "", f"{level:.2f}", ""])
        for tracker, found in section["trackers"].items():
            rows.append(
                [
                    "",
                    tracker.upper(),
                    _list(found["coefficients"]),
                    f"{found['filtered_from_qmle_db']:.2f}",
                    f"{found['smoothed_from_qmle_db']:.2f}",
                    f"{found['unconditional_variance'][-1] / mean_power:.2f}",
                    f"{found['innovation_autocorrelation']['mean']:.2f}",
                ]
            )
    header = ["Recording", "Method", "k, alpha, beta", "Filtered", "Smoothed", "Eq. 22", "Eq. 25"]
    table("Measured clutter: RMS distance of the variance from QMLE's, in dB", header, rows)


def draw_consistency(filters: dict[str, Runs], path: Path) -> None:
    """The paper's figures 4 and 5."""
    from matplotlib import style
    from matplotlib.figure import Figure

    from detector.analysis.charts import FILTER_LINES, STYLE

    with style.context(STYLE):
        figure = Figure(figsize=(10, 4.6), layout="constrained")
        panels = figure.subplots(2, 4, sharex=True)
        steps = np.unique(np.geomspace(1, filters["ekf"].error.shape[1], 80).round().astype(int))
        sample = _STRIDE * steps
        for i, (top, bottom) in enumerate(panels.T):
            for name, runs in filters.items():
                error = runs.error[:, steps - 1, i]
                top.semilogx(sample, error.mean(axis=0), **FILTER_LINES[name])
                bottom.loglog(sample, _rms(error), label=name.upper(), **FILTER_LINES[name])
            stated = np.sqrt(filters["ekf"].stated[:, steps - 1, i].mean(axis=0))
            bottom.loglog(sample, stated, "k--", lw=1, label="stated by the EKF")
            top.set(title=STATES[i], ylabel="" if i else "Mean error")
            bottom.set(xlabel="Sample", ylabel="" if i else "RMS error")
            bottom.tick_params(which="minor", labelleft=False)
        figure.legend(*bottom.get_legend_handles_labels(), loc="outside lower center", ncols=4)
        figure.savefig(path, dpi=100)


def _rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(values**2, axis=0))


def _list(values: Iterable[float], decimals: int = 3) -> str:
    return ", ".join(f"{value:z.{decimals}f}" for value in values)


@click.command(help="Redo the radar paper's study. Fails if a filter misses a bar.")
@click.option("--runs", type=click.IntRange(min=2), default=50, show_default=True)
@click.option("--samples", type=click.IntRange(min=SIZES[-1]), default=100_000, show_default=True)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
@click.option(
    "--fits",
    type=click.IntRange(2, QMLE_FITS),
    default=QMLE_FITS,
    show_default=True,
    help="QMLE fits to time; their time is scaled to the paper's number.",
)
@data_option
@click.option("--figure", type=click.Path(path_type=Path), help="Draw the consistency checks here.")
def main(
    runs: int, samples: int, seed: int, fits: int, data: Path | None, figure: Path | None
) -> None:
    power, variance = simulate(runs, samples, seed)
    filters = {name: run_filter(power, variance, tracker=name) for name in FILTERS}
    batch = batch_estimates(power)
    print_table_2_over_time(filters)
    print_table_2(filters, run_filter(power, variance, observation_variance="filtered"), batch)
    print_consistency(filters)
    print_smoothing(power[:, : SIZES[0]], variance[:, : SIZES[0]])
    print_times(seed, fits)
    if figure:
        draw_consistency(filters, figure)
    if data:
        print_recordings(data)
    else:
        click.echo("\nNo --data folder: the measured recordings are left out.")
    if missed := missed_bars(filters, batch):
        raise click.ClickException("; ".join(missed))
    click.echo("\nEvery bar is met.")


if __name__ == "__main__":
    main()
