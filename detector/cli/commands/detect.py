"""`garch-cfar detect`."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click
from tqdm import tqdm

from detector.batch.many import Method, Outcome, Task, is_pattern, plan, run_here, run_on_ray
from detector.batch.run import Summary, doubts_about
from detector.cli.compiling import saying_when_compiling
from detector.cli.file_options import FILE, file_options, open_file
from detector.cli.headings import HeadedCommand
from detector.cli.options import settings_options
from detector.cli.ray_session import ray_session
from detector.config import Config
from detector.config.detection import Settings
from detector.contacts import ContactSettings
from detector.output.writers import FORMATS
from detector.plots import PlotSettings
from ingest import wire
from ingest.files import ReadOptions
from ingest.wording import counted

COMMON = (
    *("preset", "pfa", "output", "plots", "contacts", "picture", "config"),
    *("doppler-bins", "db-per-count", "prf-hz", "range-step-m"),
)


@click.command(cls=HeadedCommand, common=COMMON)
@click.argument("files", nargs=-1, required=True, type=FILE)
@click.option(
    "-o",
    "--output",
    type=FILE,
    help="File for the detections.  [default: print them, unless --contacts or --picture is given]",
)
@click.option(
    "--format",
    "output_format",
    type=click.Choice(FORMATS),
    help="Of the detections.  [default: by the ending .jsonl or .sigmf-meta, else csv]",
)
@click.option("--plots", type=FILE, help="Also write plots, to this .csv or .jsonl file.")
@click.option(
    "--contacts",
    type=FILE,
    help="Follow a rotating radar's plots from scan to scan, into this .csv or .jsonl file.",
)
@click.option(
    "--picture", type=FILE, help="Draw the video with what was found, into this .png file."
)
@click.option(
    "--rehearse/--no-rehearse",
    default=None,
    help="Learn the clutter first, then test from the first pulse.  [default: on a short file]",
)
@click.option(
    "--stream",
    metavar="NAME",
    default=wire.DEFAULT_STREAM,
    show_default=True,
    help="Use this stream's tables of the configuration.",
)
@click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1),
    metavar="N",
    help="Files at a time on this machine.  [default: one for each core]",
)
@click.option(
    "--ray",
    "ray_address",
    metavar="ADDRESS",
    help="Share the files out over a Ray cluster: its head's HOST:PORT, or auto.",
)
@settings_options(Settings, PlotSettings, ContactSettings, skip=["track_contacts"])
@file_options
def command(
    files: tuple[Path, ...],
    output: Path | None,
    output_format: str | None,
    plots: Path | None,
    contacts: Path | None,
    picture: Path | None,
    rehearse: bool | None,
    stream: str,
    jobs: int | None,
    ray_address: str | None,
    config: Config,
    read_options: ReadOptions,
) -> None:
    """Find the targets in recordings, as the service would.

    With several FILES, each has its own outputs: in their names, {name} stands for its name
    without the ending, and {dir} for its folder. Progress and summaries go to standard error.

    \b
      garch-cfar detect sea.npy --pfa 1e-5 --output found.csv
      garch-cfar detect scans.npz --preset rotating --contacts ships.csv
      garch-cfar detect trial/*.npz --output 'found/{name}.csv'
    """
    if stream not in (wire.DEFAULT_STREAM, *config.streams):
        named = ", ".join(config.streams) or "none"
        click.echo(f"Warning: no stream {stream} in the configuration; it names {named}", err=True)
    settings, plot_settings = config.get(Settings, stream), config.get(PlotSettings, stream)
    contact_settings = config.get(ContactSettings, stream)
    method = Method(
        read_options, settings, plot_settings, output_format, contact_settings, rehearse
    )
    if output is None and (output_format or not (contacts or picture)):
        output = Path("-")
    if jobs and ray_address:
        raise click.UsageError("--jobs is for this machine; with --ray the cluster's CPUs decide")
    if picture:
        from detector.output.picture import check_picture

        check_picture(picture)
    _end_on_sigterm_as_on_ctrl_c()
    click.get_current_context().with_resource(saying_when_compiling())
    outputs = (output, plots, contacts, picture)
    if len(files) == 1 and not (ray_address or any(map(is_pattern, outputs))):
        from detector.pipeline.second_core import compiling_on_two_cores  # loads Numba

        with compiling_on_two_cores(settings):
            _detect_one(Task(files[0], *outputs), method)
        return
    if "-" in map(str, outputs):
        raise click.UsageError("each file needs an output file, as in --output 'found/{name}.csv'")
    tasks = plan(files, *outputs)
    names = dict(zip(tasks, files, strict=True))
    if ray_address:
        with ray_session(ray_address) as ray:
            _follow(run_on_ray(method, tasks, ray), names)
    else:
        _follow(run_here(method, tasks, jobs), names)


def _end_on_sigterm_as_on_ctrl_c() -> None:
    """So that no unfinished output and no worker is left behind."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    click.get_current_context().call_on_close(lambda: signal.signal(signal.SIGTERM, before))


def _detect_one(task: Task, method: Method) -> None:
    with open_file(task.file, method.read_options) as recording:
        for doubt in doubts_about(recording, method.settings):
            click.echo(f"Warning: {task.file}: {doubt}", err=True)
        # A bar would garble results that are printed on the same terminal.
        hidden = Path("-") in task.outputs and sys.stdout.isatty()
        with _progress_bar(recording.n_pulses, hidden) as progress:
            summary = method.detect_for(task, recording, progress)
    rate = summary.detections / max(1, summary.tests)
    lines = [
        f"Read {counted(summary.pulses, 'pulse')} of {counted(recording.n_cells, 'cell')} "
        f"in {summary.seconds:.1f} s",
        f"{counted(summary.detections, 'detection')} in {counted(summary.tests, 'test')}: "
        f"a rate of {rate:.2g}, targets included, at Pfa {method.settings.pfa:g}",
    ]
    lines += [*_made_of_them(summary), *_notes(summary)]
    lines += [f"Warning: {flaw}" for flaw in _flaws(summary)]
    click.echo("\n".join(lines), err=True)


def _follow(outcomes: Iterator[tuple[Task, Outcome]], names: dict[Task, Path]) -> None:
    """Print a line for each file as it finishes, and fail at the end if any did."""
    failed, n_files = 0, len(names)
    bar = tqdm(outcomes, "Detecting", n_files, leave=False, unit=" files", disable=None)
    for task, outcome in bar:
        file, summary = names[task], outcome.summary
        if summary is None:
            failed += 1
            lines = [f"Error: {file}: {str(outcome.error).removeprefix(f'{task.file}: ')}"]
        else:
            found = " and ".join(
                [counted(summary.detections, "detection"), *_made_of_them(summary)]
            )
            lines = [f"{file}: {found} in {counted(summary.pulses, 'pulse')}"]
            lines += [f"{file}: {note}" for note in _notes(summary)]
            lines += [f"Warning: {file}: {flaw}" for flaw in (*outcome.warnings, *_flaws(summary))]
        tqdm.write("\n".join(lines), sys.stderr)
    if failed:
        raise click.ClickException(f"{failed} of {n_files} files failed")


@contextmanager
def _progress_bar(n_pulses: int, hidden: bool) -> Iterator[Callable[[int], object]]:
    style = {"unit": " pulses", "unit_scale": True, "leave": False}
    with tqdm(desc="Detecting", total=n_pulses, disable=hidden or None, **style) as bar:
        yield bar.update


def _made_of_them(summary: Summary) -> list[str]:
    counts = {"plot": summary.plots, "contact": summary.contacts}
    return [counted(count, noun) for noun, count in counts.items() if count is not None]


def _notes(summary: Summary) -> Iterator[str]:
    if summary.outsized_plots:
        yield f"{counted(summary.outsized_plots, 'plot')} outside the limits on size, left out"
    if summary.interference_pulses:
        yield f"{counted(summary.interference_pulses, 'streak')} of interference, not tested"
    if summary.cautious_pulses and summary.warm:
        yield (
            f"The first {summary.cautious_pulses:,} pulses were not fully tested, while the "
            f"clutter was learned; {summary.advice}"
        )


def _flaws(summary: Summary) -> Iterator[str]:
    if summary.missing_pulses:
        yield f"{summary.missing_pulses:,} pulses are missing from the recording"
    if summary.invalid_samples:
        yield f"{summary.invalid_samples:,} samples are NaN or infinite, and were skipped"
    if not summary.warm:
        yield f"the recording ended before the detector had learned the clutter; {summary.advice}"
