"""`garch-cfar serve` in a process of its own, on free loopback ports."""

import http.client
import json
import signal
import subprocess
import sys
import threading
from typing import Any, Self

from prometheus_client.parser import text_string_to_metric_families

ANY_PORT = "tcp://127.0.0.1:0"


def get(address: str, route: str) -> tuple[int, str]:
    """The status and body of a route on a service's metrics port."""
    connection = http.client.HTTPConnection(address, timeout=60)
    try:
        connection.request("GET", route)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def scrape(address: str) -> dict[Any, float]:
    """Each metric by its name, or by (name, label values...) if it has labels."""
    return {
        (sample.name, *sample.labels.values()) if sample.labels else sample.name: sample.value
        for family in text_string_to_metric_families(get(address, "/metrics")[1])
        for sample in family.samples
    }


class ServiceProcess:
    """Ready when made. It binds its input, unless `connect` gives an address to connect to."""

    def __init__(self, *flags: object, connect: str | None = None) -> None:
        source = ["--input", connect] if connect else ["--input", ANY_PORT, "--input-bind"]
        command = [sys.executable, "-m", "detector.cli", "serve", *source, "--output", ANY_PORT]
        command += ["--metrics", "127.0.0.1:0", "--log-format", "json", *map(str, flags)]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        self.log: list[dict[str, Any]] = []
        settled = threading.Event()
        self._reader = threading.Thread(target=self._read_log, args=(settled,), daemon=True)
        self._reader.start()
        try:
            settled.wait()
            if not self.events("ready"):
                raise RuntimeError(f"the service did not start: {self.log}")
        except BaseException:
            self.stop(signal.SIGKILL)
            raise
        (ready,) = self.events("ready")
        self.input_address: str = ready["input"][0]
        self.output_address: str = ready["output"]
        self.metrics_address: str = ready["metrics"]

    def events(self, name: str) -> list[dict[str, Any]]:
        return [entry for entry in self.log if entry.get("event") == name]

    def stop(self, number: int = signal.SIGTERM) -> int:
        """Signal it, and return its exit status."""
        self.process.send_signal(number)
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()
            self._reader.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _read_log(self, settled: threading.Event) -> None:
        assert self.process.stderr is not None
        with self.process.stderr as lines:
            for line in lines:
                self.log.append(json.loads(line) if line.startswith("{") else {"text": line})
                if self.log[-1].get("event") == "ready":
                    settled.set()
        settled.set()
