"""The demo's service, in a process of its own so that its latency is its own."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import click

from detector.config import ENV_PREFIX

_ANY_PORT = "127.0.0.1:0"


@contextmanager
def running_service(*flags: str) -> Iterator[dict[str, Any]]:
    """Run `garch-cfar serve` on free ports; gives its `input`, `output` and `metrics` addresses."""
    command = [sys.executable, "-m", "detector.cli", "serve", "--log-format=json", "--input-bind"]
    command += [f"--input=tcp://{_ANY_PORT}", f"--output=tcp://{_ANY_PORT}"]
    command += [f"--metrics={_ANY_PORT}", *flags]
    # A site's own configuration could send the simulated plots on to a real tracker.
    environ = {name: text for name, text in os.environ.items() if not name.startswith(ENV_PREFIX)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environ) as process:
        try:
            assert process.stderr is not None
            events = _events(process.stderr)
            ready = next((event for event in events if event.get("event") == "ready"), None)
            if ready is None:
                raise click.ClickException("the service did not start")
            threading.Thread(target=list, args=(events,), daemon=True).start()
            yield ready
        finally:
            process.terminate()
            process.wait()


def _events(log: IO[str]) -> Iterator[dict[str, Any]]:
    """The service's log; whatever is not routine is also shown."""
    for line in log:
        event = json.loads(line) if line.startswith("{") else {"message": line.rstrip()}
        if event.get("level") != "info":
            click.echo(f"service: {event.get('message')}", err=True)
        yield event
