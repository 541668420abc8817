"""`garch-cfar evaluate`."""

import json
import math
from dataclasses import replace
from pathlib import Path

import click
from tqdm import tqdm

from detector.cli.file_options import FILE, file_options, open_file
from detector.cli.options import settings_options
from detector.cli.outputs import check_outputs
from detector.config import Config
from detector.config.detection import Settings
from ingest.block import PulseBlock, antenna_turns
from ingest.errors import InputError, MissingExtraError
from ingest.files import ReadOptions

_MOST_SAMPLES = 8_000_000
_ENOUGH_ALARMS, _ENOUGH_OBSERVED_ALARMS = 100, 20
_TRIALS, _DRIFTER_TRIALS = 600, 100


@click.command()
@click.argument("file", type=FILE)
@click.option("--picture", type=FILE, help="PNG, SVG or PDF.  [default: ./NAME-evaluation.png]")
@click.option("--no-picture", is_flag=True, help="Print the table alone.")
@click.option("--json", "json_file", type=FILE, help="Also write every figure to this file.")
@click.option(
    "--detectors", metavar="NAME,...", help="Score only these, as in ekf,ca.  [default: all]"
)
@click.option("--scr-db", metavar="DB,...", help="Ratios to try.  [default: -6 to 36]")
@click.option("--swerling", default=1, show_default=True, help="Targets' Swerling case, 0 to 4.")
@click.option("--target-pulses", default=10, show_default=True, help="Pulses that a target lasts.")
@click.option(
    "--trials",
    type=int,
    help=f"Targets at each ratio.  [default: {_TRIALS}, or {_DRIFTER_TRIALS} drifters]",
)
@click.option("--seed", default=0, show_default=True, help="Another seed gives other targets.")
@click.option(
    "--warm-up-pulses", type=click.IntRange(min=0), help="Pulses not scored.  [default: a fifth]"
)
@click.option(
    "--max-pulses",
    type=click.IntRange(min=1),
    help=f"Pulses to read.  [default: {_MOST_SAMPLES:,} samples' worth]",
)
@settings_options(Settings, skip=("method",))
@file_options
def command(
    file: Path,
    picture: Path | None,
    no_picture: bool,
    json_file: Path | None,
    detectors: str | None,
    scr_db: str | None,
    swerling: int,
    target_pulses: int,
    trials: int | None,
    seed: int,
    warm_up_pulses: int | None,
    max_pulses: int | None,
    config: Config,
    read_options: ReadOptions,
) -> None:
    """Compare the detectors on your own clutter.

    For each one: the false-alarm rate it really gives on FILE, which should hold no targets, and
    its detection probability for injected targets, with all of them at the same measured rate.

    With --preset small-targets or --observation-pulses, the targets drift on the waves, and that
    mode is ranked with single pulses and the Doppler bank.

    Unless they are given, --axis is range for a rotating antenna, and --pfa is raised to a rate
    that the recording is long enough to measure.
    """
    from detector.analysis.evaluate import Bursts, candidates, display, evaluate

    if trials is None:
        trials = _DRIFTER_TRIALS if config.get(Settings).observation_pulses else _TRIALS
    bursts = Bursts(
        scr_db=_ratios(scr_db), swerling=swerling, n_pulses=target_pulses, trials=trials, seed=seed
    )
    if no_picture:
        picture = None
    elif picture is None:
        picture = Path(f"{file.stem}-evaluation.png")
        try:
            display.new_figure(picture)
        except MissingExtraError as error:
            click.echo(f"Warning: {error}", err=True)
            picture = None
    else:
        display.new_figure(picture)
    check_outputs([picture, json_file], [file])

    with open_file(file, read_options) as recording:
        if recording.n_channels > 1:
            raise InputError(f"{file} has {recording.n_channels} channels: give --channel N")
        block = recording.read(max_pulses or max(1, _MOST_SAMPLES // recording.n_cells))
        if block.n_pulses < recording.n_pulses and max_pulses is None:
            _note(f"Using the first {block.n_pulses:,} pulses; --max-pulses takes more.")
    settings = _fitted(config, block)
    chosen = _chosen(candidates(settings), detectors)

    with tqdm(unit=" trials", disable=None, leave=False) as bar:

        def progress(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        evaluation = evaluate(
            block.linear(),
            settings,
            detectors=chosen,
            bursts=bursts,
            warm_up_pulses=warm_up_pulses,
            prf_hz=block.prf_hz,
            azimuth_deg=block.bearings_deg(),
            progress=progress,
        )
    click.echo(display.table(evaluation))
    for warning in evaluation.warnings:
        click.echo(f"Warning: {warning}", err=True)
    if json_file:
        json_file.write_text(json.dumps(display.as_json(evaluation), indent=2) + "\n")
    if picture:
        display.draw(evaluation, picture, title=file.name)
        click.echo(f"Picture: {picture}")


def _note(text: str) -> None:
    click.echo(text, err=True)


def _ratios(text: str | None) -> tuple[float, ...]:
    try:
        return () if text is None else tuple(map(float, text.split(",")))
    except ValueError:
        raise InputError(f"--scr-db takes numbers, as in 0,5,10, not {text!r}") from None


def _fitted(config: Config, block: PulseBlock) -> Settings:
    """The settings, with those that the user left open suited to the recording."""
    settings, given = config.get(Settings), config.values.get(Settings, {})
    if "axis" not in given and block.azimuth_deg is not None and antenna_turns(block.azimuth_deg):
        _note("The antenna turns: using --axis range.")
        settings = replace(settings, axis="range")
    alarms, tests = _ENOUGH_ALARMS, block.n_pulses * block.n_cells
    if settings.observation_pulses:
        alarms = _ENOUGH_OBSERVED_ALARMS * settings.observation_pulses
    countable = 10.0 ** math.ceil(math.log10(alarms / tests))
    if "pfa" not in given and countable > settings.pfa:
        settings = replace(settings, pfa=min(countable, 0.1))
        _note(f"Too few samples to count rarer false alarms: using --pfa {settings.pfa:g}.")
    return settings


def _chosen(named: dict[str, Settings], wanted: str | None) -> dict[str, Settings]:
    """A detector is asked for by the last word of its name."""
    if wanted is None:
        return named
    names = {name.split()[-1]: name for name in named}
    words = [word.strip().lower() for word in wanted.split(",")]
    for word in words:
        if word not in names:
            raise InputError(f"--detectors takes some of {', '.join(names)}, not {word!r}")
    return {names[word]: named[names[word]] for word in words}
