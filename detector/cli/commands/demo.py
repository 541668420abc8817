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

from detector.cli.demo.scenes import ROTATING, STARING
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
    "--seconds",
    type=click.FloatRange(0.1, 1e9),
    metavar="S",
    help=f"Time to run.  [default: {_SECONDS:g}, or no end with --scope]",
)
@click.option("--pfa", default=Settings.pfa, show_default=True, help="False-alarm rate asked for.")
@click.option("--seed", default=0, help="Another seed gives another sea.")
def command(scope: bool, rotating: bool, seconds: float | None, pfa: float, seed: int) -> None:
    """Run a simulated radar, the service and a subscriber together.

    It ends with the targets found and missed, the measured false-alarm rate and the latency. All
    sockets are real, on free loopback ports, so it disturbs no running service.
    """
    if seconds is not None and math.isnan(seconds):
        raise click.BadParameter("must be a number", param_hint="--seconds")
    scene = ROTATING if rotating else STARING
    settings = Settings(pfa=pfa, axis="range" if rotating else "time")
    simulator, card = Simulator(scene, seed), Scorecard(scene, pfa)
    seconds = seconds or (None if scope else _SECONDS)
    n_pulses = None if seconds is None else math.ceil(seconds * scene.prf_hz)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    click.echo("Starting the service. The first start compiles the detector, and takes a while.")
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        ready = stack.enter_context(running_service(f"--pfa={pfa}", f"--axis={settings.axis}"))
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
            card.add_detections(message, truth, time.perf_counter() - sent)
            bar.update(block.n_pulses)
    if not card.pulses:
        raise click.Abort
    click.echo(card.summary())
    if not scope:
        click.echo(f"\nTo watch it live: {_program()} demo --scope, and add --rotating for a PPI")


def _next_detections(subscriber: Subscriber, card: Scorecard) -> dict[str, Any]:
    while message := subscriber.receive(_PATIENCE_S):
        if message["kind"] == "detections":
            return message
        card.add_plots(message)
    raise click.ClickException("the service stopped answering")


def _program() -> str:
    """The command as the user can type it: `make demo` runs one that is not on the PATH."""
    by_path = sys.argv[0].endswith("garch-cfar") and not shutil.which("garch-cfar")
    return os.path.relpath(sys.argv[0]) if by_path else "garch-cfar"
