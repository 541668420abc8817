"""`garch-cfar detect`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click
import numpy as np
from tqdm import tqdm

from detector.batch import Summary, detect_recording
from detector.batch.writers import FORMATS
from detector.cli.file_options import FILE, file_options, open_file
from detector.cli.options import settings_options
from detector.config import Config
from detector.plots import PlotSettings
from detector.settings import Settings
from ingest import wire
from ingest.files import ReadOptions, Recording


@click.command()
@click.argument("file", type=FILE)
@click.option(
    "-o", "--output", type=FILE, default="-", help="File for the detections.  [default: print them]"
)
@click.option(
    "--format",
    "output_format",
    type=click.Choice(FORMATS),
    help="Of the detections.  [default: by the ending .jsonl or .sigmf-meta, else csv]",
)
@click.option("--plots", type=FILE, help="Also write plots, to this .csv or .jsonl file.")
@click.option(
    "--stream",
    default=wire.DEFAULT_STREAM,
    show_default=True,
    help="Use this stream's tables of the configuration.",
)
@settings_options(Settings, PlotSettings)
@file_options
def command(
    file: Path,
    output: Path,
    output_format: str | None,
    plots: Path | None,
    stream: str,
    config: Config,
    read_options: ReadOptions,
) -> None:
    """Find the targets in a recording, exactly as the service would.

    The progress bar and the summary go to standard error.

    \b
      garch-cfar detect sea.npy --pfa 1e-5 --output found.csv
      garch-cfar detect scans.npz --axis range --db-per-count 0.01 -o found.csv --plots plots.csv
    """
    settings = config.get(Settings, stream)
    with open_file(file, read_options) as recording:
        if settings.axis == "time" and _antenna_turns(recording):
            click.echo(f"Warning: {file}: the antenna turns, so --axis range suits it", err=True)
        # A bar would garble detections that are printed on the same terminal.
        hidden = str(output) == "-" and sys.stdout.isatty()
        with _progress_bar(recording.n_pulses, hidden) as progress:
            summary = detect_recording(
                recording,
                settings,
                config.get(PlotSettings, stream),
                output=output,
                output_format=output_format,
                plots_output=plots,
                progress=progress,
            )
    click.echo("\n".join(_report(summary, recording.n_cells, settings.pfa)), err=True)


@contextmanager
def _progress_bar(n_pulses: int, hidden: bool) -> Iterator[Callable[[int], None]]:
    waiting = "Compiling (slow only the first time)"
    style = {"unit": " pulses", "unit_scale": True, "leave": False}
    with tqdm(desc=waiting, total=n_pulses, disable=hidden or None, **style) as bar:

        def advance(n_done: int) -> None:
            bar.set_description("Detecting", refresh=False)
            bar.update(n_done)

        yield advance


def _antenna_turns(recording: Recording) -> bool:
    azimuths = next(recording.blocks(max(2, recording.block_pulses))).azimuth_deg
    return azimuths is not None and np.ptp(np.unwrap(azimuths, period=360)) > 1


def _report(summary: Summary, n_cells: int, pfa: float) -> list[str]:
    rate = summary.detections / max(1, summary.tests)
    lines = [
        f"Read {summary.pulses:,} pulses of {n_cells:,} cells in {summary.seconds:.1f} s",
        f"{summary.detections:,} detections in {summary.tests:,} tests: "
        f"a rate of {rate:.2g}, targets included, at Pfa {pfa:g}",
    ]
    if summary.plots is not None:
        lines.append(f"{summary.plots:,} plots")
    if summary.missing_pulses:
        lines.append(f"{summary.missing_pulses:,} pulses are missing from the recording")
    if summary.invalid_samples:
        lines.append(f"{summary.invalid_samples:,} samples are NaN or infinite, and were skipped")
    if not summary.warm:
        lines.append(
            "Warning: the recording ended before the detector had learned the clutter; "
            "a smaller --decimation learns sooner"
        )
    return lines
