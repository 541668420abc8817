"""`garch-cfar replay`."""

import math
import time
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

from detector.cli.file_options import FILE, config_option, file_options, open_file
from detector.cli.headings import HeadedCommand
from detector.cli.options import curve_options
from ingest import Feed, wire
from ingest.feed import NO_RECEIVER_HINT
from ingest.files import ReadOptions
from ingest.files.playback import looped, paced
from ingest.wording import counted

_PACED_BLOCK_S = 0.01
_POSITIVE = click.FloatRange(1e-6, 1e6)


@click.command(cls=HeadedCommand, context_settings={"show_default": True})
@click.argument("file", type=FILE)
@click.option(
    "--to",
    "address",
    metavar="ADDRESS",
    default="tcp://127.0.0.1:5555",
    help="The service's --input.",
)
@click.option("--socket", type=click.Choice(["pub", "push"]), default="pub", help="Type of socket.")
@click.option("--bind/--connect", default=True, help="Bind the address, or connect to it.")
@click.option("--stream", metavar="NAME", default=wire.DEFAULT_STREAM, help="Name of the stream.")
@click.option("--speed", type=_POSITIVE, metavar="X", help="Pace, as a multiple of real time.")
@click.option("--flat-out", is_flag=True, help="As fast as the receiver takes the pulses.")
@click.option("--loop", is_flag=True, help="Start again at the end, until stopped.")
@click.option(
    "--block-pulses",
    type=click.IntRange(min=1),
    metavar="N",
    help="Pulses in a message.  [default: 10 ms when paced]",
)
@click.option(
    "--receivers",
    type=click.IntRange(min=1),
    metavar="N",
    default=1,
    help="On a pub socket, wait for this many.",
)
@click.option(
    "--timeout", type=_POSITIVE, metavar="S", help="Give up on a receiver after this long."
)
@curve_options
@config_option
@file_options
def command(
    file: Path,
    speed: float | None,
    flat_out: bool,
    loop: bool,
    block_pulses: int | None,
    receivers: int,
    read_options: ReadOptions,
    **feed_flags: Any,
) -> None:
    """Send a recording to `garch-cfar serve`, losing no pulse.

    It waits for its receiver, then plays in real time, or flat out if the file gives no pace.
    """
    if flat_out and speed:
        raise click.UsageError("give --speed or --flat-out, not both")
    with open_file(file, read_options) as recording, Feed(**feed_flags) as feed:
        if not flat_out and recording.prf_hz is None and recording.time_ns is None:
            if speed:
                raise click.UsageError(f"--speed needs --prf-hz, since {file} gives no pace")
            click.echo(f"{file} gives no pace (see --prf-hz): sending flat out", err=True)
            flat_out = True
        if not flat_out and recording.prf_hz and not block_pulses:
            wanted = math.ceil(recording.prf_hz * (speed or 1) * _PACED_BLOCK_S)
            wanted += -wanted % (recording.frame_pulses or 1)
            block_pulses = min(wanted, recording.block_pulses)
        blocks = looped(recording, block_pulses) if loop else recording.blocks(block_pulses)

        click.echo(f"Waiting for a receiver at {feed.address}", err=True)
        if not feed.wait(feed_flags["timeout"], receivers=receivers):
            raise TimeoutError(f"no receiver came to {feed.address}: {NO_RECEIVER_HINT}")
        started, next_seq = time.monotonic(), 0
        total = None if loop else recording.n_pulses
        with tqdm(total=total, unit=" pulses", unit_scale=True, disable=None, leave=False) as bar:
            for block in blocks if flat_out else paced(blocks, speed or 1):
                if block.seq < next_seq:
                    feed.restart()
                feed.send(block)
                next_seq = block.seq + block.n_pulses
                bar.update(block.n_pulses)
    click.echo(
        f"Sent {counted(recording.n_pulses, 'pulse')} of {counted(recording.n_cells, 'cell')} "
        f"in {time.monotonic() - started:.1f} s"
    )
