"""The gateway's HTTP routes: where each feed is, for Prometheus, and how all of them are."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from detector.service.access import Access
from detector.service.cluster.keeper import Keeper
from detector.service.routes import Route, RouteServer

_PER_FEED = {
    "up": (GaugeMetricFamily, "1 while the feed's actor runs and answers."),
    "starts": (CounterMetricFamily, "Actors started for the feed, the first included."),
    "checkpoint_failures": (CounterMetricFamily, "Checkpoints that the gateway could not keep."),
}


class Directory(RouteServer):
    def __init__(self, address: str, keepers: list[Keeper], access: Access) -> None:
        self._keepers, self._access = keepers, access
        routes: dict[str, Route] = {
            "/targets": self._targets,
            "/healthz": lambda _: self._health(),
            "/readyz": lambda _: {"ok": all(keeper.up for keeper in keepers)},
            "/livez": lambda _: {"ok": True},
        }
        super().__init__(address, self, routes)

    def collect(self) -> Iterator[Metric]:
        for name, (kind, text) in _PER_FEED.items():
            family = kind(f"cfar_cluster_feed_{name}", text, labels=["feed"])
            for keeper in self._keepers:
                family.add_metric([keeper.name], float(getattr(keeper, name)))
            yield family
        text = "Handshakes with an unlisted key."
        denied = CounterMetricFamily("cfar_denied_peers", text, labels=["role"])
        denied.add_metric(["subscriber"], self._access.denied["subscriber"])
        yield denied

    def _targets(self, own_address: str) -> list[dict[str, Any]]:
        """`instance` is the feed's name, so that its series go on wherever it runs."""
        feeds = [
            {"targets": [place.metrics], "labels": {"instance": keeper.name}}
            for keeper in self._keepers
            if (place := keeper.place)
        ]
        return [{"targets": [own_address], "labels": {}}, *feeds]

    def _health(self) -> dict[str, Any]:
        keepers = self._keepers
        problems = [problem for keeper in keepers for problem in keeper.problems()]
        senders = Counter(stream for keeper in keepers for stream in keeper.streams)
        problems += [
            f"{n} feeds send a stream named {name}" for name, n in senders.items() if n > 1
        ]
        feeds = {
            keeper.name: {"up": keeper.up, "starts": keeper.starts, "streams": keeper.streams}
            | (keeper.place._asdict() if keeper.place else {})
            for keeper in keepers
        }
        return {"ok": not problems, "problems": problems, "feeds": feeds}
