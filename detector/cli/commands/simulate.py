"""`garch-cfar simulate`."""

import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import click
import numpy as np
from tqdm import tqdm

from detector.cli.file_options import FILE
from detector.cli.options import curve_options
from detector.cli.outputs import check_outputs
from detector.config.declare import unknown_name
from ingest import Feed, wire
from ingest.block import PulseBlock
from ingest.errors import InputError
from ingest.simulate import (
    CLUTTERS,
    FloatingTarget,
    Interference,
    Land,
    Rain,
    Scene,
    Ship,
    Simulator,
    Target,
    scatter_targets,
)
from ingest.simulate.live import in_real_time
from ingest.simulate.save import (
    check_ending,
    save_pulses,
    save_regions,
    save_truth,
    whole_or_not_at_all,
)
from ingest.wording import counted

_FILE_PULSES = 20_000
_BLOCK_SAMPLES = 1 << 16

# Flags that may be repeated, each time with the KEY=VALUE pairs of one object.
_PLACED_FLAGS: dict[str, tuple[type, str]] = {
    "target": (Target, "A target of your own"),
    "floating": (FloatingTarget, "A floating target, whose Doppler wanders with the swell"),
    "ship": (Ship, "A ship that sails over the ground, with --scan-pulses"),
    "land": (Land, "Rough, fixed echoes in a span of cells and a sector"),
    "rain": (Rain, "A sharp-edged shower in a span of cells and a sector"),
    "interference": (Interference, "Another radar's streaks, each on one pulse"),
}

_SCENE_FLAGS: dict[str, tuple[Any, str]] = {
    "n_cells": (int, "Range cells in a pulse."),
    "clutter": (click.Choice(CLUTTERS), "Law of the clutter."),
    "shape": (float, "K or Weibull shape; smaller is spikier."),
    "coefficients": (str, "GARCH k,alpha,beta."),
    "garch_axis": (click.Choice(["time", "range"]), "Direction of the GARCH recursion."),
    "speckle_pulses": (float, "Correlation length of the speckle (not GARCH's); 0 is white."),
    "texture_pulses": (float, "Correlation length of the K texture in time."),
    "texture_cells": (float, "Correlation length of the K texture in range."),
    "falloff_db": (float, "Fall of the clutter from the first cell to the last."),
    "noise_db": (float, "Receiver noise, relative to the first cell's clutter.  [default: none]"),
    "prf_hz": (float, "Pulses a second."),
    "wavelength_m": (float, "Carrier wavelength, for the targets' Doppler."),
    "range0_m": (float, "Range of the first cell."),
    "range_step_m": (float, "Spacing of the cells."),
    "scan_pulses": (int, "Rotate the antenna once in this many pulses.  [default: staring]"),
    "beamwidth_deg": (float, "Two-way width of the rotating beam at -3 dB."),
    "fade_pulses": (int, "Pulses for which a Swerling 1 or 3 target keeps its power, if staring."),
    "pulse_gains_db": (str, "Gains that the pulses take in turn, as in 0,-10."),
    "agc_step_db": (float, "The gain steps at random between this much up, none and down."),
    "agc_hold_s": (float, "Time for which the gain holds between such steps."),
}
_LAW_FLAGS = {
    ("coefficients", "garch_axis"): ("garch",),
    ("shape",): ("k", "weibull"),
    ("texture_pulses", "texture_cells"): ("k",),
}


def _scene_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for name, (kind, text) in reversed(_SCENE_FLAGS.items()):
        flag = "--cells" if name == "n_cells" else f"--{name.replace('_', '-')}"
        default = getattr(Scene, name)
        if isinstance(default, tuple):
            default = ",".join(map(str, default))
        click.option(flag, name, type=kind, default=default, help=text)(command)
    return command


def _keys(kind: type) -> dict[str, type]:
    return {field.name: float if field.type is float else int for field in fields(kind)}


def _placed_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for name, (kind, text) in reversed(_PLACED_FLAGS.items()):
        text = f"{text}; may be repeated. Keys: {', '.join(_keys(kind))}."
        click.option(f"--{name}", multiple=True, metavar="KEY=VALUE,...", help=text)(command)
    return command


@click.command(context_settings={"show_default": True})
@click.argument("file", type=FILE, required=False)
@click.option(
    "--pulses",
    type=click.IntRange(min=1),
    help=f"Pulses to make.  [default: {_FILE_PULSES} in a file, no end when live]",
)
@click.option("--seed", default=0, help="The same seed gives the same samples.")
@_scene_options
@click.option(
    "--targets",
    type=click.IntRange(0, 1000),
    help="Moving targets placed at random.  [default: 3, or 0 if you place any]",
)
@_placed_options
@click.option("--snr-db", default=Target.snr_db, help="Targets' mean power over the clutter.")
@click.option("--swerling", default=Target.swerling, help="Targets' Swerling case, 0 to 4.")
@click.option("--truth", type=FILE, help="CSV for the truth.  [default: beside FILE]")
@click.option("--to", "address", default="tcp://127.0.0.1:5555", help="Live: the feed's address.")
@click.option(
    "--socket", type=click.Choice(["pub", "push"]), default="pub", help="Live: type of socket."
)
@click.option("--bind/--connect", default=True, help="Live: bind the address, or connect to it.")
@click.option("--stream", default=wire.DEFAULT_STREAM, help="Live: name of the stream.")
@click.option("--flat-out", is_flag=True, help="Live: as fast as the service takes them.")
@curve_options
def command(
    file: Path | None,
    pulses: int | None,
    seed: int,
    targets: int | None,
    snr_db: float,
    swerling: int,
    truth: Path | None,
    flat_out: bool,
    **flags: Any,
) -> None:
    """Simulate clutter and moving targets, into FILE or live.

    FILE is a .npz, or a .npy for the I/Q alone; the truth goes beside it, as NAME.truth.csv,
    and where there is land, rain or interference, as NAME.regions.npy.
    Without FILE the pulses go to `garch-cfar serve`, in real time.

    \b
      garch-cfar simulate sea.npz --target cell=40,snr_db=15,speed_mps=6
      garch-cfar simulate --scan-pulses 2000 --falloff-db 30 --noise-db -25
      garch-cfar simulate coast.npz --scan-pulses 2000 --land first_cell=90,to_deg=120
    """
    flags["coefficients"] = _coefficients(flags["coefficients"])
    flags["pulse_gains_db"] = _gains(flags["pulse_gains_db"])
    scene = Scene(**{name: flags.pop(name) for name in _SCENE_FLAGS})
    for names, laws in _LAW_FLAGS.items():
        if scene.clutter not in laws:
            _refuse_given(set(names), f"needs --clutter {' or '.join(laws)}")
    if not scene.agc_step_db:
        _refuse_given({"agc_hold_s"}, "needs --agc-step-db")
    own = (
        *_placed("target", flags, snr_db=snr_db, swerling=swerling),
        *_placed("floating", flags, snr_db=snr_db, swerling=min(swerling, 1)),
        *_placed("ship", flags, snr_db=snr_db, swerling=swerling),
    )
    patches = (*_placed("land", flags), *_placed("rain", flags), *_placed("interference", flags))
    if targets is None:
        targets = 0 if own else 3
    scattered = scatter_targets(scene, targets, snr_db=snr_db, swerling=swerling, seed=seed)
    scene = replace(scene, targets=own + scattered, patches=patches)
    simulator = Simulator(scene, seed)

    if file is None:
        with Feed(**flags) as feed:
            sent = _send(feed, simulator, pulses, truth, flat_out)
        done, where = f"Sent {counted(sent, 'pulse')}", feed.address
    else:
        _refuse_given({*flags, "flat_out"}, "is for a live feed: leave it or FILE out")
        pulses, truth = pulses or _FILE_PULSES, truth or file.with_suffix(".truth.csv")
        _write(file, simulator, pulses, truth)
        done, where = f"Wrote {counted(pulses, 'pulse')}", str(file)
    click.echo(
        f"{done} of {counted(scene.n_cells, 'cell')} to {where}: {scene.clutter} clutter, "
        + counted(len(scene.targets), "target")
        + (f", the truth in {truth}" if truth else "")
        + (f" and {_regions_path(file)}" if file and patches else "")
    )


def _regions_path(file: Path) -> Path:
    return file.with_suffix(".regions.npy")


def _write(file: Path, simulator: Simulator, pulses: int, truth: Path) -> None:
    check_ending(file)
    regions = _regions_path(file) if simulator.scene.patches else None
    check_outputs([file, truth, regions])
    with ExitStack() as stack:
        if regions:
            partial = stack.enter_context(whole_or_not_at_all(regions))
            save_regions(partial, simulator, pulses, _block_pulses(simulator))
        partial = stack.enter_context(whole_or_not_at_all(truth))
        rows = stack.enter_context(partial.open("w", newline=""))
        blocks = save_truth(rows, _flat_out(simulator, pulses))
        save_pulses(file, simulator.scene, pulses, _with_progress(blocks, pulses))


def _send(
    feed: Feed, simulator: Simulator, pulses: int | None, truth: Path | None, flat_out: bool
) -> int:
    """Returns the pulses sent. Being stopped is how a feed with no end ends."""
    check_outputs([truth])
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    click.echo(f"Waiting for a receiver at {feed.address}", err=True)
    feed.wait()
    simulated = (_flat_out if flat_out else in_real_time)(simulator, pulses)
    blocks: Iterable[PulseBlock] = (block for block, _ in simulated)
    sent = 0
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        if truth:
            blocks = save_truth(stack.enter_context(truth.open("w", newline="")), simulated)
        for block in _with_progress(blocks, pulses):
            feed.send(block)
            sent += block.n_pulses
    return sent


def _flat_out(simulator: Simulator, pulses: int | None) -> Iterator[tuple[PulseBlock, np.ndarray]]:
    return simulator.blocks(pulses, _block_pulses(simulator))


def _block_pulses(simulator: Simulator) -> int:
    return max(1, _BLOCK_SAMPLES // simulator.scene.n_cells)


def _refuse_given(names: set[str], why: str) -> None:
    context = click.get_current_context()
    for option in context.command.params:
        source = context.get_parameter_source(option.name or "")
        if option.name in names and source is click.core.ParameterSource.COMMANDLINE:
            raise click.UsageError(f"{option.opts[0]} {why}")


def _with_progress(blocks: Iterable[PulseBlock], total: int | None) -> Iterator[PulseBlock]:
    with tqdm(total=total, unit=" pulses", unit_scale=True, disable=None, leave=False) as bar:
        for block in blocks:
            yield block
            bar.update(block.n_pulses)


def _coefficients(text: str) -> tuple[float, float, float]:
    try:
        k, alpha, beta = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--coefficients takes k,alpha,beta, not {text!r}") from None
    return k, alpha, beta


def _gains(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise InputError(f"--pulse-gains-db takes numbers, as in 0,-10, not {text!r}") from None


def _placed(name: str, flags: dict[str, Any], **defaults: Any) -> list[Any]:
    """Takes the flag `name` out of `flags`, and makes an object of each use of it."""
    kind, _ = _PLACED_FLAGS[name]
    made = []
    for text in flags.pop(name):
        values = defaults | _pairs(f"--{name}", text, _keys(kind))
        if issubclass(kind, Target) and "cell" not in values:
            raise InputError(f"--{name} needs a cell, as in cell=40,{text}")
        try:
            made.append(kind(**values))
        except InputError as error:
            raise InputError(f"--{name}: {error}") from None
    return made


def _pairs(flag: str, text: str, keys: dict[str, type]) -> dict[str, Any]:
    values = {}
    for pair in text.split(","):
        key, _, value = (part.strip() for part in pair.partition("="))
        if key not in keys:
            raise unknown_name(key, keys, f"{flag} key")
        try:
            values[key] = keys[key](value)
        except ValueError:
            kind = "a number" if keys[key] is float else "a whole number"
            raise InputError(f"{flag}: {key} must be {kind}, not {value!r}") from None
    return values
