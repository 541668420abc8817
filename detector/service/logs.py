"""The service's log: text or JSON lines, bounded under a flood."""

import json
import logging
import time
from datetime import UTC, datetime
from typing import Any

BURST = 5
WINDOW_S = 60.0
# A start or an outage touches every stream at once, and the operator needs each one's name.
_LONGER_BURSTS = dict.fromkeys(("began", "silent", "resumed", "evicted"), 64)

log = logging.getLogger("detector.service")


def report(level: int, event: str, text: str, /, **fields: Any) -> None:
    """Log a line; in JSON, `event` and `fields` become keys."""
    trace = fields.pop("exc_info", None)
    log.log(level, "%s", text, exc_info=trace, extra={"fields": {"event": event, **fields}})


class LimitedLog:
    """Logs what peers can cause at will: a burst of lines a minute for each event and reason."""

    def __init__(self) -> None:
        self._windows: dict[tuple[str, str | None], tuple[float, int]] = {}

    def report(self, level: int, event: str, text: str, /, **fields: Any) -> None:
        key, now = (event, fields.get("reason")), time.monotonic()
        burst = _LONGER_BURSTS.get(event, BURST)
        opened, count = self._windows.get(key, (now, 0))
        if now - opened >= WINDOW_S:
            if count > burst:
                fields["suppressed"] = count - burst
                text += f" ({count - burst} more like it were not logged)"
            opened, count = now, 0
        self._windows[key] = opened, count + 1
        if count < burst:
            report(level, event, text, **fields)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


def configure_logging(log_format: str, level: str) -> None:
    """Send the whole process's log, warnings included, to standard error."""
    handler = logging.StreamHandler()
    text = logging.Formatter("%(asctime)s %(levelname)-7s %(message)s")
    handler.setFormatter(JsonFormatter() if log_format == "json" else text)
    handler.setLevel(level.upper())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    for package in ("detector", "ingest"):
        logging.getLogger(package).setLevel(level.upper())
    logging.captureWarnings(True)
