"""The service beside a bare pyzmq relay, over loopback TCP: python -m bench.transport

The feed, the subject and the subscriber are three processes. The relay takes each message without
copying it and answers with its header, which it does not even decode; it has the service's queue
length and memory tuning. Repeats are interleaved, and each figure is the median over them.
"""

import contextlib
import multiprocessing
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import click
import msgpack
import numpy as np
import zmq

from bench.served import ANY_PORT, ServiceProcess
from detector.service.memory import settle_memory
from detector.service.receiver import QUEUED_MESSAGES
from detector.service.subscriber import WELCOME

N_CELLS = 4096
PERCENTILES = (50, 99, 99.9)

_WARM_UP_PULSES = 8000
_POOL_PULSES = 499
_SPAWN = multiprocessing.get_context("spawn")


@dataclass(frozen=True)
class Throughput:
    """Cells a second, and the pulses that the service's subscriber never heard of."""

    pulses_per_message: int
    service: float
    bare: float
    lost: int

    @property
    def ratio(self) -> float:
        return self.service / self.bare


@dataclass(frozen=True)
class Latency:
    """Seconds from when a message was due to its answer's arrival, by percentile."""

    service: dict[float, float]
    bare: dict[float, float]
    lost: int

    def ratio(self, percentile: float) -> float:
        return self.service[percentile] / self.bare[percentile]


def throughput(pulses_per_message: int, *, repeats: int = 5, n_pulses: int = 48_000) -> Throughput:
    """Flat out through PUSH and PULL."""
    rates, lost = [], 0
    with _subjects("pull") as (service, bare):
        for _ in range(repeats):
            runs = [each.run(n_pulses, pulses_per_message) for each in (service, bare)]
            rates.append([run.heard * N_CELLS / np.nanmax(run.arrivals) for run in runs])
            lost += len(runs[0].arrivals) - runs[0].heard
    return Throughput(pulses_per_message, *map(statistics.median, zip(*rates, strict=True)), lost)


def latency(*, rate_hz: float = 2000, seconds: float = 3, repeats: int = 5) -> Latency:
    """One-pulse messages through PUB and SUB, by the clock: a stall delays all that fall due."""
    figures, lost = [], 0
    n_pulses = round(rate_hz * seconds)
    due = np.arange(n_pulses) / rate_hz
    with _subjects("sub") as (service, bare):
        for _ in range(repeats):
            runs = [each.run(n_pulses, 1, rate_hz) for each in (service, bare)]
            figures.append([np.nanpercentile(run.arrivals - due, PERCENTILES) for run in runs])
            lost += n_pulses - runs[0].heard
    ours, theirs = (dict(zip(PERCENTILES, row, strict=True)) for row in np.median(figures, axis=0))
    return Latency(ours, theirs, lost)


class _Run(NamedTuple):
    arrivals: np.ndarray  # of each pulse's answer, in seconds from the start; NaN if none came
    heard: int


class _Subject:
    """A service or a relay, with a subscriber in this process and a feed in another."""

    def __init__(
        self, feeds: ProcessPoolExecutor, answers: zmq.Socket, kind: str, addresses: tuple[str, str]
    ) -> None:
        self._feeds, self._answers, self._kind = feeds, answers, kind
        self._input, output = addresses
        self._seq = 0
        answers.rcvhwm, answers.rcvtimeo = 0, 10_000
        answers.subscribe(b"detections/")
        answers.subscribe(WELCOME + b"bench/")
        answers.connect(output)
        answers.recv_multipart()
        self.run(_WARM_UP_PULSES, 16, 4000)

    def run(self, n_pulses: int, per_message: int, rate_hz: float | None = None) -> _Run:
        n_pulses -= n_pulses % per_message
        first, self._seq = self._seq, self._seq + n_pulses
        seqs = range(first, self._seq, per_message)
        feeding = self._feeds.submit(_feed, self._input, self._kind, seqs, rate_hz)
        spans, end, recv = [], first, self._answers.recv
        with contextlib.suppress(zmq.Again):
            while end < self._seq:
                _, packed, arrived = recv(), recv(), time.monotonic()
                answer = msgpack.unpackb(packed)
                start = answer["seq"] if "seq" in answer else answer["first_pulse"]
                end = start + answer["n_pulses"]
                spans.append((start - first, end - first, arrived))
        started, arrivals = feeding.result(), np.full(n_pulses, np.nan)
        for start, end, arrived in spans:
            arrivals[start:end] = arrived - started
        return _Run(arrivals, int(np.isfinite(arrivals).sum()))


@contextlib.contextmanager
def _subjects(kind: str) -> Iterator[list[_Subject]]:
    with contextlib.ExitStack() as stack:
        service = stack.enter_context(ServiceProcess("--input-socket", kind))
        ours, theirs = _SPAWN.Pipe()
        relay = _SPAWN.Process(target=_relay, args=(kind, theirs), daemon=True)
        relay.start()
        theirs.close()
        stack.callback(relay.join)
        stack.callback(relay.terminate)
        feeds = stack.enter_context(ProcessPoolExecutor(1, _SPAWN))
        context = zmq.Context()
        stack.callback(context.destroy, linger=0)
        places = [(service.input_address, service.output_address), ours.recv()]
        yield [_Subject(feeds, context.socket(zmq.SUB), kind, each) for each in places]


def _relay(kind: str, parent: Connection) -> None:
    context = zmq.Context()
    source, sink = context.socket(zmq.SUB if kind == "sub" else zmq.PULL), context.socket(zmq.XPUB)
    source.rcvhwm, sink.sndhwm = QUEUED_MESSAGES, 0
    if kind == "sub":
        source.subscribe(b"pulses/")
    source.bind(ANY_PORT)
    sink.bind(ANY_PORT)
    parent.send((source.last_endpoint.decode(), sink.last_endpoint.decode()))
    while not (topic := sink.recv()[1:]).startswith(WELCOME):
        pass
    sink.send_multipart([topic, b""])
    settle_memory()
    while True:
        _, header, _ = source.recv_multipart(copy=False)
        sink.send_multipart([b"detections/bench/", header.bytes])


@cache
def _noise() -> np.ndarray:
    parts = np.random.default_rng(1).standard_normal((_POOL_PULSES + 16, 2 * N_CELLS), np.float32)
    return parts.view(np.complex64)


def _feed(address: str, kind: str, seqs: range, rate_hz: float | None) -> float:
    """Send a message for each of `seqs`; returns when the first was due."""
    with contextlib.suppress(OSError):
        Path("/proc/self/timerslack_ns").write_text("1")  # or Linux wakes us 50 us late
    noise, shape = _noise(), {"v": 1, "n_pulses": seqs.step, "n_cells": N_CELLS, "dtype": "cf32_le"}
    messages = [
        (msgpack.packb(shape | {"seq": seq}), noise[seq % _POOL_PULSES :][: seqs.step])
        for seq in seqs
    ]
    with zmq.Context() as context, context.socket(zmq.XPUB if kind == "sub" else zmq.PUSH) as out:
        out.immediate, out.copy_threshold = 1, 1 << 16
        out.connect(address)
        out.poll(None, zmq.POLLIN if kind == "sub" else zmq.POLLOUT)
        send, more, started = out.send, int(zmq.SNDMORE), time.monotonic()
        for index, (header, samples) in enumerate(messages):
            if rate_hz and (early := started + index * seqs.step / rate_hz - time.monotonic()) > 0:
                time.sleep(early)
            send(b"pulses/bench/", more)
            send(header, more)
            send(samples, copy=False)
    return started


@click.command()
@click.option("--repeats", default=5, show_default=True)
def main(repeats: int) -> None:
    """Measure the service's rate and latency beside a bare pyzmq relay."""
    for per_message in (1, 16):
        rate = throughput(per_message, repeats=repeats)
        print(
            f"{per_message:2} pulses a message: {rate.service / 1e6:.0f} M cells/s, "
            f"bare {rate.bare / 1e6:.0f} M, ratio {rate.ratio:.2f}, {rate.lost} pulses lost"
        )
    delay = latency(repeats=repeats)
    for each in PERCENTILES:
        print(
            f"latency p{each:<4}: {delay.service[each] * 1e6:.0f} us, "
            f"bare {delay.bare[each] * 1e6:.0f} us, ratio {delay.ratio(each):.2f}"
        )
    print(f"latency runs: {delay.lost} pulses lost")


if __name__ == "__main__":
    main()
