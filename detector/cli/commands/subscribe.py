import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from detector.cli.options import curve_options
from detector.service.subscriber import Subscriber
from ingest.wording import counted

# Width and format of each column that a message may have.
_COLUMNS = {
    "pulse": (12, "d"),
    "id": (6, "d"),
    "cell": (8, "g"),
    "snr_db": (7, ".1f"),
    "hits": (5, "d"),
    "range_m": (10, ".1f"),
    "azimuth_deg": (11, ".2f"),
    "bearing_deg": (11, ".1f"),
    "speed_mps": (9, ".1f"),
    "course_deg": (10, ".0f"),
    "moving": (6, "d"),
    "cpa_m": (8, ".0f"),
    "tcpa_s": (8, ".0f"),
    "doppler": (8, ".3f"),
    "doppler_hz": (10, ".1f"),
    "velocity_mps": (12, ".2f"),
}


@click.command()
@click.argument("address", default="tcp://127.0.0.1:5556")
@click.option("--stream", metavar="NAME", help="Only this stream.  [default: all]")
@click.option("--plots", is_flag=True, help="Show plots instead of detections.")
@click.option("--contacts", is_flag=True, help="Show contacts instead of detections.")
@click.option("--json", "as_json", is_flag=True, help="Print each message as a line of JSON.")
@click.option("--count", type=click.IntRange(1), metavar="N", help="Stop after this many messages.")
@click.option(
    "--timeout",
    type=click.FloatRange(0, 1e6),
    metavar="SECONDS",
    help="Stop when no message has come for this long.",
)
@curve_options
def command(
    address: str,
    stream: str | None,
    plots: bool,
    contacts: bool,
    as_json: bool,
    count: int | None,
    timeout: float | None,
    curve_key: Path | None,
    server_key: Path | None,
) -> None:
    """Print what a service publishes, as a table or as JSON lines.

    ADDRESS is the service's output, by default tcp://127.0.0.1:5556. Losses and a summary go to
    standard error.
    """
    if plots and contacts:
        raise click.UsageError("give --plots or --contacts, not both")
    kind = "plots" if plots else "contacts" if contacts else "detections"
    table, messages, rows, lost = _Table(), 0, 0, 0
    keys = {"curve_key": curve_key, "server_key": server_key}
    with Subscriber(address, stream, kinds=[kind], **keys) as subscriber:
        try:
            for message in _messages(subscriber, timeout):
                if subscriber.lost > lost:
                    click.echo(f"Lost {counted(subscriber.lost - lost, 'message')}.", err=True)
                    lost = subscriber.lost
                lines = [json.dumps(_finite(message))] if as_json else table.lines(message)
                sys.stdout.writelines(f"{line}\n" for line in lines)
                sys.stdout.flush()
                messages += 1
                rows += len(message["pulse" if kind == "detections" else kind])
                if messages == count:
                    break
        except KeyboardInterrupt:
            pass
    row = "contact report" if contacts else kind.removesuffix("s")
    heard = f"{counted(rows, row)} in {counted(messages, 'message')}"
    click.echo(f"{heard}; {counted(lost, 'message')} lost.", err=True)


def _messages(subscriber: Subscriber, timeout: float | None) -> Iterator[dict[str, Any]]:
    patience = 2.0 if timeout is None else min(timeout, 2.0)
    if not subscriber.wait(patience):
        click.echo(f"Waiting for a service at {subscriber.address} to accept us.", err=True)
        if not subscriber.wait(None if timeout is None else timeout - patience):
            raise click.ClickException(
                f"no service answered at {subscriber.address}: check the address and the keys"
            )
    click.echo(f"Subscribed to {subscriber.address}.", err=True)
    while (message := subscriber.receive(timeout)) is not None:
        yield message


class _Table:
    """Prints its heading again whenever the columns change."""

    def __init__(self) -> None:
        self._columns: list[str] = []
        self._width = 10

    def lines(self, message: dict[str, Any]) -> Iterator[str]:
        rows = message.get("plots", message.get("contacts"))
        if rows is None:
            lists = {name: message[name] for name in _COLUMNS if name in message}
            rows = [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
        stream = message["stream"]
        for row in rows:
            columns = [name for name in _COLUMNS if name in row]
            if columns != self._columns or len(stream) > self._width:
                self._columns, self._width = columns, max(self._width, len(stream))
                heads = (name.rjust(_COLUMNS[name][0]) for name in columns)
                yield "  ".join(["stream".ljust(self._width), *heads])
            cells = (format(row[name], "{}{}".format(*_COLUMNS[name])) for name in columns)
            yield "  ".join([stream.ljust(self._width), *cells])


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
