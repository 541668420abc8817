"""Prometheus metrics, read from the service's plain counts only when someone scrapes."""

from collections.abc import Callable, Iterator
from importlib.metadata import PackageNotFoundError, version
from itertools import accumulate
from time import monotonic_ns

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from detector.data.results import Status
from detector.service.latency import LATENCY_BOUNDS_NS
from detector.service.loop import ServiceLoop
from detector.service.stream import Stream

# A name that ends in _total is a counter; the others are gauges.
_PER_STREAM: dict[str, tuple[str, Callable[[Stream, Status], float]]] = {
    "pulses_total": ("Pulses processed.", lambda s, _: s.pulses),
    "missing_pulses_total": ("Pulses that never came.", lambda s, _: s.sequence.missing),
    "repeated_pulses_total": ("Pulses that came again.", lambda s, _: s.sequence.repeated),
    "rejected_pulses_total": ("Pulses in refused messages.", lambda s, _: s.sequence.rejected),
    "shed_pulses_total": ("Pulses dropped under overload.", lambda s, _: s.shed),
    "feed_restarts_total": ("Restarts of the numbering.", lambda s, _: s.sequence.restarts),
    "detections_total": ("Detections published.", lambda s, _: s.detections),
    "plots_total": ("Plots published.", lambda s, _: s.outputs.plots),
    "contacts": ("Contacts that are being reported.", lambda s, _: len(s.outputs.roster)),
    "contact_reports_total": ("Contact rows published.", lambda s, _: s.outputs.contact_reports),
    "tests_total": ("Threshold tests made.", lambda _, d: d.tests),
    "repairs_total": ("Trackers restarted after a fault.", lambda _, d: d.repairs),
    "invalid_samples_total": ("NaN and infinite samples.", lambda _, d: d.invalid_samples),
    "interference_pulses_total": (
        "Pulses in which another radar's were recognised.",
        lambda _, d: d.interference_pulses,
    ),
    "cells": ("Range cells in a pulse.", lambda s, _: s.chain.n_cells),
    "warm": ("1 once the detector has warmed up.", lambda _, d: d.warm),
    "stream_silent": ("1 while no pulses come.", lambda s, _: s.is_silent()),
    "stream_blind": (
        "1 while nothing can be found in what comes.",
        lambda s, _: bool(s.blindness()),
    ),
    "navigation_stale": (
        "1 while the own position or heading is missing or stale.",
        lambda s, _: bool(s.navigation_problem()),
    ),
    "last_pulse_age_seconds": ("Time since the last new pulse.", lambda s, _: s.quiet_s()),
    "design_pfa": ("False-alarm probability asked for.", lambda s, _: s.chain.settings.pfa),
    "exceedance_rate": (
        "Recent share of tests that gave false alarms; recognised targets are left out.",
        lambda _, d: d.exceedance_rate,
    ),
    "threshold_factor": ("Threshold over the clutter level.", lambda _, d: d.factor),
    "innovation_autocorrelation": (
        "Lag-1 autocorrelation of the trackers' recent innovations.",
        lambda _, d: d.innovation_autocorrelation,
    ),
}


class ServiceMetrics(Collector):
    def __init__(self, loop: ServiceLoop) -> None:
        self._loop = loop
        try:
            self._version = version("garch-cfar")
        except PackageNotFoundError:
            self._version = "unknown"

    def collect(self) -> Iterator[Metric]:
        yield _family("build_info", "The release.", {(self._version,): 1}, "version")
        yield from _of_service(self._loop)
        yield from _of_streams(list(self._loop.streams.values()))


def _of_service(loop: ServiceLoop) -> Iterator[Metric]:
    rejected = {(reason,): count for reason, count in loop.rejected.items()}
    yield _family("rejected_messages_total", "Messages refused.", rejected, "reason")
    denied = {(role,): count for role, count in loop.access.denied.items()}
    yield _family("denied_peers_total", "Handshakes with an unlisted key.", denied, "role")
    values = {
        "ready": ("1 while able to take pulses.", loop.ready),
        "streams": ("Streams held.", len(loop.streams)),
        "evicted_streams_total": ("Idle streams forgotten.", loop.evicted),
        "queue_bytes": ("Bytes waiting for the detector.", loop.backlog.bytes),
        "input_disconnects_total": ("Connections to feeds that ended.", loop.disconnects),
        "late_records_total": ("CAT240 records that came late or twice.", loop.late_records),
        "refused_streams": (
            "Streams not held, since every message of theirs is refused.",
            len(loop.table.blind_refused()),
        ),
    }
    if checkpoints := loop.checkpoints:
        values |= {
            "checkpoints_total": ("Checkpoints written.", checkpoints.written),
            "checkpoint_failures_total": ("Checkpoints not written.", checkpoints.failed),
            "checkpoints_set_aside_total": ("Unusable checkpoints.", checkpoints.set_aside_count),
        }
    if loop.nmea is not None:
        values["nmea_unsent_sentences_total"] = "TTM sentences that could not go.", loop.nmea.unsent
    if navigation := loop.navigation:
        fates = {(fate,): count for fate, count in navigation.sentences.items()}
        yield _family("nmea_sentences_total", "NMEA sentences heard.", fates, "fate")
        ages = {(kind,): age for kind, age in navigation.ages_s(monotonic_ns()).items()}
        yield _family("nmea_age_seconds", "Time since the last good sentence.", ages, "kind")
    for name, (text, value) in values.items():
        yield _family(name, text, {(): value})


def _of_streams(streams: list[Stream]) -> Iterator[Metric]:
    pairs = [(stream, stream.scraped_status()) for stream in streams]
    for name, (text, read) in _PER_STREAM.items():
        yield _family(name, text, {(s.name,): read(s, status) for s, status in pairs}, "stream")
    senders = {(s.name,): s.outputs.asterix.sender for s in streams if s.outputs.asterix}
    for name, text in (
        ("unplaced_plots", "Plots without a range or azimuth that CAT048 can carry."),
        ("unsent_datagrams", "ASTERIX datagrams that the system refused."),
    ):
        counts = {key: getattr(sender, name) for key, sender in senders.items()}
        yield _family(f"asterix_{name}_total", text, counts, "stream")
    coefficients = {
        (stream.name, name): value
        for stream, status in pairs
        for name, value in zip(("k", "alpha", "beta"), status.coefficients, strict=True)
    }
    yield _family("coefficient", "Median over the trackers.", coefficients, "stream", "coefficient")
    latency = HistogramMetricFamily(
        "cfar_latency_seconds", "From a message's receipt to its detections.", labels=["stream"]
    )
    bounds = [*(str(bound / 1e9) for bound in LATENCY_BOUNDS_NS), "+Inf"]
    for stream in streams:
        buckets = list(zip(bounds, accumulate(stream.latencies.counts), strict=True))
        latency.add_metric([stream.name], buckets, stream.latencies.sum_ns / 1e9)
    yield latency


def _family(name: str, text: str, values: dict, *labels: str) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"cfar_{name}", text, labels=labels)
    for label_values, value in values.items():
        family.add_metric(label_values, float(value))
    return family
