"""`garch-cfar demo`."""

import math
import os
import shutil
import signal
import sys
import time
from contextlib import ExitStack, suppress
from typing import Any

import click
from tqdm import tqdm

from detector.cli.demo.floating import FloatingCard
from detector.cli.demo.scenes import FLOATING, ROTATING, STARING
from detector.cli.demo.scorecard import Scorecard
from detector.cli.demo.service import running_service
from detector.config.detection import Settings
from detector.service.scope import ScopeServer
from detector.service.subscriber import Subscriber
from ingest import Feed
from ingest.simulate import Simulator
from ingest.simulate.live import in_real_time

_SECONDS = 15.0
_PATIENCE_S = 30.0


@click.command()
@click.option("--scope", is_flag=True, help="Also serve the live scope, and run until Ctrl-C.")
@click.option("--rotating", is_flag=True, help="A rotating antenna instead of a staring one.")
@click.option(
    "--small-targets",
    is_flag=True,
    help="Floating targets no stronger than the sea, which only that preset finds.",
)
@click.option(
    "--seconds",
    type=click.FloatRange(0.1, 1e9),
    metavar="S",
    help=f"Time to run.  [default: {_SECONDS:g}, or no end with --scope]",
)
@click.option("--pfa", type=float, help="False-alarm rate asked for.  [default: the preset's]")
@click.option("--seed", default=0, help="Another seed gives another sea.")
def command(
    scope: bool,
    rotating: bool,
    small_targets: bool,
    seconds: float | None,
    pfa: float | None,
    seed: int,
) -> None:
    """Run a simulated radar, the service and a subscriber together.

    It ends with the targets found and missed, the measured false-alarm rate and the latency. All
    sockets are real, on free loopback ports, so it disturbs no running service.
    """
    if seconds is not None and math.isnan(seconds):
        raise click.BadParameter("must be a number", param_hint="--seconds")
    if rotating and small_targets:
        raise click.UsageError("--small-targets needs a staring antenna: leave out --rotating")
    scene = FLOATING if small_targets else ROTATING if rotating else STARING
    chosen: dict[str, Any] = {"axis": "range" if rotating else "time"}
    chosen |= {"preset": "small-targets"} if small_targets else {}
    chosen |= {} if pfa is None else {"pfa": pfa}
    settings, simulator = Settings(**chosen), Simulator(scene, seed)
    seconds = seconds or (None if scope else _SECONDS)
    n_pulses = None if seconds is None else math.ceil(seconds * scene.prf_hz)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    click.echo("Starting the service. The first start compiles the detector, and takes a while.")
    card = FloatingCard(scene, settings) if small_targets else Scorecard(scene, settings.pfa)
    flags = [f"--{name}={value}" for name, value in chosen.items()]
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        ready = stack.enter_context(running_service(*flags))
        (source,), output = ready["input"], ready["output"]
        subscriber = stack.enter_context(Subscriber(output, kinds=("detections", "plots")))
        feed = stack.enter_context(Feed(source, "demo", bind=False, timeout=_PATIENCE_S))
        if not (subscriber.wait(_PATIENCE_S) and feed.wait(_PATIENCE_S)):
            raise click.ClickException("the service does not answer")
        click.echo(
            f"\nRadar    {'rotating' if rotating else 'staring'}, {scene.n_cells} cells at "
            f"{scene.prf_hz:g} pulses a second: K clutter and {len(scene.targets)} targets\n"
            f"Sockets  feed -> {source} -> service -> {output} -> subscriber\n"
            f"Metrics  http://{ready['metrics']}/metrics"
        )
        if scope:
            url = stack.enter_context(ScopeServer(output)).url
            click.echo(f"Scope    {url}  (open it in a browser; Ctrl-C ends the demo)")
        click.echo()
        bar = stack.enter_context(tqdm(total=n_pulses, unit=" pulses", disable=None, leave=False))
        for block, truth in in_real_time(simulator, n_pulses):
            sent = time.perf_counter()
            feed.send(block)
            message = _next_detections(subscriber, card)
            if isinstance(card, Scorecard):
                card.add_detections(message, truth, time.perf_counter() - sent)
            else:
                card.add(block, message)
            bar.update(block.n_pulses)
    if not card.pulses:
        raise click.Abort
    click.echo(card.summary())
    if not scope:
        click.echo(
            f"\nTo watch it live: {_program()} demo --scope. Add --rotating for a PPI, or "
            "--small-targets\nfor floating targets that single pulses cannot find."
        )


def _next_detections(subscriber: Subscriber, card: Scorecard | FloatingCard) -> dict[str, Any]:
    while message := subscriber.receive(_PATIENCE_S):
        if message["kind"] == "detections":
            return message
        if isinstance(card, Scorecard):
            card.add_plots(message)
    raise click.ClickException("the service stopped answering")


def _program() -> str:
    """The command as the user can type it: `make demo` runs one that is not on the PATH."""
    by_path = sys.argv[0].endswith("garch-cfar") and not shutil.which("garch-cfar")
    return os.path.relpath(sys.argv[0]) if by_path else "garch-cfar"
