"""`garch-cfar scope`."""

import signal
import time
from contextlib import suppress
from pathlib import Path

import click

from detector.cli.options import curve_options


@click.command(context_settings={"show_default": True})
@click.argument("address", default="tcp://127.0.0.1:5556")
@click.option(
    "--listen",
    default="127.0.0.1:9465",
    metavar="HOST:PORT",
    help="Where the page is served. Port 0 takes a free one.",
)
@click.option("--open", "launch", is_flag=True, help="Open the page in the browser.")
@curve_options
def command(
    address: str, listen: str, launch: bool, curve_key: Path | None, server_key: Path | None
) -> None:
    """Show a running service's radar picture in the browser.

    ADDRESS is the service's output, by default tcp://127.0.0.1:5556.
    """
    from detector.service.scope import ScopeServer

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    scope = ScopeServer(address, listen, curve_key=curve_key, server_key=server_key)
    with suppress(KeyboardInterrupt), scope:
        if not scope.is_local:
            click.echo(f"Warning: anyone who can reach {listen} can watch the radar", err=True)
        click.echo(f"The scope of {address} is at {scope.url}")
        if launch:
            click.launch(scope.url)
        while True:
            time.sleep(3600)
