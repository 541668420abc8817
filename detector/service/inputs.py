"""The service's inputs: each turns what arrives into messages of pulses."""

import logging
import math
import select
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import zmq

from detector.config import Config
from detector.config.service import FeedSettings, ServiceSettings
from detector.service.access import Access
from detector.service.logs import report
from detector.service.receiver import WAIT_MS, Receiver
from ingest import wire
from ingest.errors import InputError
from ingest.live import Cat240Decoder, GnuRadioDecoder, open_receiver
from ingest.live.udp import receive

_MAX_DESTINATIONS = 64
_MAX_NAMES = 1024
_PAUSE_S = 1.0  # after which a spoke no longer waits for the record behind it


@dataclass(slots=True)
class _VideoFeed:
    decoder: Cat240Decoder
    heard: float = math.inf


class Input(Protocol):
    addresses: list[str]
    disconnects: int
    late_records: int
    is_single: bool  # whether a packet is one message, so that there is nothing to join

    def receive(self, wait: bool) -> Any:
        """The next packet, or None; with `wait`, after waiting a few milliseconds for one."""

    def decode(self, packet: Any) -> Iterable[wire.Message]:
        """The messages that a packet completes; raises `Rejected`."""

    def maintain(self) -> None:
        """Called often, between packets; raises `Rejected`."""

    def close(self) -> None: ...


class WireInput(Receiver):
    def __init__(self, context: zmq.Context, settings: ServiceSettings, access: Access) -> None:
        super().__init__(context, settings, wire.TOPIC_PREFIX, access)
        self._limits = _limits(settings)

    def decode(self, packet: list[zmq.Frame]) -> Iterable[wire.Message]:
        return (wire.decode(packet, self._limits),)


class GnuRadioInput(Receiver):
    def __init__(self, context: zmq.Context, settings: ServiceSettings, feed: FeedSettings) -> None:
        if len(settings.input) > 1:
            raise InputError("GNU Radio's messages name no stream, so give one input only")
        self._new_decoder = partial(
            GnuRadioDecoder, feed.read_options(), feed.stream, _limits(settings)
        )
        self._decoder = self._new_decoder()
        self._stream = feed.stream
        self._flowgraphs_ended = 0
        super().__init__(context, settings, b"", None)

    def receive(self, wait: bool) -> list[zmq.Frame] | None:
        frames = super().receive(wait)
        if frames is None and self._flowgraphs_ended != self.disconnects:
            # The old flowgraph may have stopped within a pulse; the next begins with a whole one.
            self._decoder, self._flowgraphs_ended = self._new_decoder(), self.disconnects
        return frames

    def decode(self, packet: list[zmq.Frame]) -> Iterable[wire.Message]:
        try:
            return self._decoder.decode(packet)
        except wire.Rejected as rejected:
            rejected.stream = self._stream
            raise


class Cat240Input:
    """Each destination is a feed of its own, since radars often share the factory's SAC and SIC."""

    disconnects = 0
    is_single = False

    def __init__(self, settings: ServiceSettings, feed: FeedSettings) -> None:
        self.late_records = 0
        self._new_decoder = partial(Cat240Decoder, feed.read_options())
        self._new_decoder()  # which checks the options
        self._feeds: dict[str, _VideoFeed] = {}
        self._homes: dict[str, str] = {}  # the destination at which each name was heard first
        self._paused: list[str] = []
        self._max_cells = settings.max_cells
        with ExitStack() as opened:
            self._sockets = [opened.enter_context(open_receiver(url)) for url in settings.input]
            self._opened = opened.pop_all()
        self._bound = {udp: udp.getsockname() for udp in self._sockets}
        self.addresses = ["udp://{}:{}".format(*bound) for bound in self._bound.values()]

    def receive(self, wait: bool) -> tuple[str, bytes | None] | None:
        """A destination and its datagram; without one, when that feed has paused."""
        if self._paused:
            return self._paused.pop(), None
        self._sockets.append(self._sockets.pop(0))  # in turn, so that none is starved
        for udp in select.select(self._sockets, [], [], WAIT_MS / 1000 if wait else 0)[0]:
            with suppress(BlockingIOError):
                datagram, address = receive(udp)
                host, port = self._bound[udp]
                return f"{address or host}_{port}", datagram
        self._note_pauses()
        return None

    def decode(self, packet: tuple[str, bytes | None]) -> Iterable[wire.Message]:
        destination, datagram = packet
        feed = self._feeds.pop(destination, None) or _VideoFeed(self._new_decoder())
        self._feeds[destination] = feed
        if len(self._feeds) > _MAX_DESTINATIONS:
            del self._feeds[next(iter(self._feeds))]
        late = feed.decoder.late_records
        feed.heard = math.inf if datagram is None else time.monotonic()
        try:
            messages = feed.decoder.flush() if datagram is None else feed.decoder.decode([datagram])
        finally:
            self.late_records += feed.decoder.late_records - late
        for message in messages:
            name = self._name(message.stream, destination)
            if message.block.n_cells > self._max_cells:
                rejected = wire.Rejected("too_large", f"a spoke has over {self._max_cells} cells")
                rejected.stream = name
                raise rejected
            yield message._replace(stream=name)

    def maintain(self) -> None:
        """UDP has no connection to keep up."""

    def close(self) -> None:
        self._opened.close()

    def _note_pauses(self) -> None:
        before = time.monotonic() - _PAUSE_S
        self._paused = [name for name, feed in self._feeds.items() if feed.heard < before]

    def _name(self, radar: str, destination: str) -> str:
        if radar not in self._homes and len(self._homes) >= _MAX_NAMES:
            del self._homes[next(iter(self._homes))]
        is_first = self._homes.setdefault(radar, destination) == destination
        return radar if is_first else f"{radar}_{destination}"


def open_input(context: zmq.Context, config: Config, access: Access) -> Input:
    settings, feed = config.get(ServiceSettings), config.get(FeedSettings)
    is_udp, is_ours = feed.input_format == "cat240", feed.input_format == "wire"
    source: Input
    if is_udp:
        source = Cat240Input(settings, feed)
    elif any(address.startswith("udp://") for address in settings.input):
        raise InputError("a udp:// input needs input_format cat240")
    elif is_ours:
        source = WireInput(context, settings, access)
    else:
        source = GnuRadioInput(context, settings, feed)
    if settings.curve_key is not None and not is_ours:
        text = f"a {feed.input_format} feed cannot use CURVE, so only the output is protected"
        report(logging.WARNING, "exposed", text)
    if settings.input_bind or is_udp:
        for address in source.addresses:
            access.warn_if_open("input", address, guarded=is_ours)
    return source


def _limits(settings: ServiceSettings) -> wire.Limits:
    return wire.Limits(settings.max_message_bytes, settings.max_cells)
