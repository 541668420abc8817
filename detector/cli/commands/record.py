"""`garch-cfar record`."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from pathlib import Path

import click
import zmq
from tqdm import tqdm

from detector.cli.file_options import FILE
from detector.cli.headings import HeadedCommand
from detector.cli.options import settings_options
from detector.config import Config
from detector.config.service import FeedSettings, ServiceSettings
from detector.service.access import Access
from detector.service.inputs import open_input
from detector.service.navigation import navigation_problem, open_navigation
from detector.service.recorder import Recorder
from ingest import wire
from ingest.errors import InputError
from ingest.files.sigmf_writer import SigmfWriter

_INPUT_SETTINGS = {"input", "input_socket", "input_bind", "max_message_bytes", "max_cells"}
_INPUT_SETTINGS |= {"curve_key", "allow", "allow_feeds"}
_INPUT_SETTINGS |= {"nmea_input", "azimuth_from", "navigation_stale_s"}
_NO_FLAG = {field.name for field in fields(ServiceSettings)} - _INPUT_SETTINGS | {"stream"}


@click.command(cls=HeadedCommand)
@click.argument("name", type=FILE)
@click.option(
    "--stream", metavar="NAME", help="The stream to record.  [default: the first one heard]"
)
@click.option("--pulses", type=click.IntRange(min=1), metavar="N", help="Stop after this many.")
@click.option(
    "--seconds",
    type=click.FloatRange(min=0, min_open=True),
    metavar="S",
    help="Stop this long after the first pulse.",
)
@settings_options(ServiceSettings, FeedSettings, skip=_NO_FLAG)
def command(
    name: Path, stream: str | None, pulses: int | None, seconds: float | None, config: Config
) -> None:
    """Save a live stream as the SigMF recording NAME, until stopped.

    It takes the same inputs as `serve`, and can listen to a PUB feed beside it. Times, azimuths,
    gaps and the own position are kept, and what is on disk opens even if the recorder is killed.
    """
    if stream is not None:
        wire.check_stream_name(stream)
        if config.get(FeedSettings).input_format == "gnuradio":
            config = config.updated(FeedSettings, stream=stream)
    with ExitStack() as stack:
        stop = stack.enter_context(_stop_on_signals())
        writer = stack.enter_context(SigmfWriter(name))
        context = zmq.Context()
        stack.callback(context.destroy, linger=0)
        access = Access(config.get(ServiceSettings))
        access.start(context)
        stack.callback(access.stop)
        navigation, nmea_addresses = open_navigation(config.get(ServiceSettings), stack)
        source = open_input(context, config, access)
        stack.callback(source.close)
        click.echo(f"Listening to {' '.join([*source.addresses, *nmea_addresses])}", err=True)

        recorder, deadline = Recorder(source, writer, stream, pulses, navigation), math.inf
        problems: set[str | None] = {None}
        with tqdm(total=pulses, unit=" pulses", unit_scale=True, disable=None, leave=False) as bar:
            while not (stop.is_set() or recorder.is_full or time.monotonic() > deadline):
                if refusal := recorder.step():
                    click.echo(f"Warning: refused a message: {refusal}", err=True)
                if navigation is not None and writer.n_pulses:
                    ages_s = navigation.ages_s(time.monotonic_ns())
                    if (problem := navigation_problem(ages_s, navigation.stale_s)) not in problems:
                        problems.add(problem)
                        click.echo(f"Warning: {problem}", err=True)
                if seconds and writer.n_pulses and deadline == math.inf:
                    deadline = time.monotonic() + seconds
                bar.update(writer.n_pulses - bar.n)

    if recorder.other_streams:
        others = ", ".join(sorted(recorder.other_streams))
        click.echo(f"Warning: heard but not recorded (see --stream): {others}", err=True)
    if source.late_records:
        click.echo(f"Warning: {source.late_records:,} records came late or twice", err=True)
    if navigation is not None and navigation.sentences["bad"]:
        click.echo(f"Warning: {navigation.sentences['bad']:,} NMEA sentences were bad", err=True)
    if not writer.paths:
        raise InputError("no pulses came, so nothing was written")
    sequence = recorder.sequence
    click.echo(
        f"Recorded {writer.n_pulses:,} pulses of {recorder.stream} in "
        f"{', '.join(map(str, writer.paths))}; {sequence.missing:,} were missing and "
        f"{sequence.repeated:,} repeated, and {recorder.refusals.total():,} messages were refused"
    )


@contextmanager
def _stop_on_signals() -> Iterator[threading.Event]:
    stop, numbers = threading.Event(), (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(number, lambda *_: stop.set()) for number in numbers]
    try:
        yield stop
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
