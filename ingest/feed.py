"""Sends pulses to a service."""

import dataclasses
import secrets
import time
import warnings
from typing import Any, Literal, Self

import numpy as np
import zmq

from ingest import wire
from ingest.block import PulseBlock
from ingest.errors import InputError
from ingest.sockets import KeyFile, attach, secure_client

NO_RECEIVER_HINT = (
    "is the service running? One side must bind and the other connect, pub goes with sub and "
    "push with pull, and any keys must match"
)

_MESSAGE_BYTES = 8 << 20
_MESSAGE_PULSES = 1 << 16


class Feed:
    """A source of pulses for `garch-cfar serve`; the defaults match the service's.

        with Feed("tcp://127.0.0.1:5555", stream="north") as feed:
            feed.send(pulses, prf_hz=1000.0)

    A `patient` feed loses nothing: `send` waits for a receiver and for room, the service is asked
    not to shed its pulses, and `close` waits until all has left. Each wait raises TimeoutError
    after `timeout` seconds (None: never). A live radar that cannot wait passes `patient=False`.

    `curve_key` is the feed's secret key file and `server_key` the service's public one.
    """

    def __init__(
        self,
        address: str = "tcp://127.0.0.1:5555",
        stream: str = wire.DEFAULT_STREAM,
        *,
        socket: Literal["pub", "push"] = "pub",
        bind: bool = True,
        patient: bool = True,
        timeout: float | None = None,
        curve_key: KeyFile | None = None,
        server_key: KeyFile | None = None,
    ) -> None:
        if socket not in ("pub", "push"):
            raise InputError(f"socket must be pub or push, not {socket!r}")
        if patient and address.startswith("ipc://"):
            warnings.warn(
                "over ipc://, ZeroMQ drops what a busy receiver has not read when the feed closes; "
                "use tcp:// to lose nothing",
                stacklevel=2,
            )
        self.stream = wire.check_stream_name(stream)
        self._publishes = socket == "pub"
        self._patient = patient
        self._timeout = timeout
        self._session = secrets.randbits(53)
        self._next_seq: dict[str, int] = {}
        self._subscriptions: list[bytes] = []
        # A context of its own, since only ending a context waits for the last message to leave.
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB if self._publishes else zmq.PUSH)
        try:
            self._socket.sndhwm = 32 if patient else 1000
            self._socket.sndtimeo = _milliseconds(timeout) if patient else 0
            if self._publishes:
                self._socket.setsockopt(zmq.XPUB_VERBOSER, 1)
                self._socket.setsockopt(zmq.XPUB_NODROP, patient)
            else:
                self._socket.immediate = 1  # writable only once a receiver has shaken hands
            secure_client(self._socket, curve_key, server_key)
            self.address = attach(self._socket, address, bind=bind)
        except BaseException:
            self._context.destroy(linger=0)
            raise

    def wait(self, timeout: float | None = None, *, receivers: int = 1) -> bool:
        """Wait until the stream has a receiver (on PUB, that many); False if the time runs out."""
        return self._wait(self.stream, timeout, receivers)

    def send(
        self, pulses: PulseBlock | np.ndarray, *, stream: str | None = None, **metadata: Any
    ) -> None:
        """Send a block, or an array of (n_pulses, n_cells), which is numbered on from the last.

        `metadata` sets fields of the `PulseBlock`, such as `seq`, `scale` or `azimuth_deg`.
        The samples are copied. A large block goes as several messages.
        """
        stream = self.stream if stream is None else wire.check_stream_name(stream)
        if isinstance(pulses, PulseBlock):
            block = dataclasses.replace(pulses, **metadata) if metadata else pulses
        else:
            metadata.setdefault("seq", self._next_seq.get(stream, 0))
            block = PulseBlock(np.atleast_2d(pulses), **metadata)
        if block.azimuth_deg is not None and np.shape(block.azimuth_deg) != (block.n_pulses,):
            raise InputError(f"azimuth_deg must hold one value for each of {block.n_pulses} pulses")
        step = _MESSAGE_BYTES * block.n_pulses // max(block.samples.nbytes, 1)
        step = min(max(step, 1), _MESSAGE_PULSES)
        for start in range(0, block.n_pulses, step):
            self._send(stream, block.part(start, start + step))
        self._next_seq[stream] = block.seq + block.n_pulses

    def restart(self) -> None:
        """Begin a new numbering, so that a step back in `seq` cannot pass for a repeat.

        Arrays are numbered from 0 again, on every stream of this feed.
        """
        self._session += 1
        self._next_seq.clear()

    def close(self) -> None:
        """Close, once what was sent has left."""
        if not self._patient:
            self._end(1.0)
            return
        started = time.monotonic()
        self._end(self._timeout)
        if self._timeout and time.monotonic() - started >= self._timeout:
            raise TimeoutError(f"the receiver at {self.address} did not take the last pulses")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is None:
            self.close()
        else:
            self._end(0.5)

    def _end(self, linger: float | None) -> None:
        self._context.destroy(linger=_milliseconds(linger))

    def _send(self, stream: str, block: PulseBlock) -> None:
        frames = wire.encode(wire.Message(stream, block, self._session, self._patient))
        wire.decode(frames)  # the sender is the one who can mend a mistake, so it hears of it
        if not self._wait(stream, self._timeout if self._patient else 0, 1) and self._patient:
            raise TimeoutError(
                f"no receiver at {self.address} within {self._timeout:g} s: {NO_RECEIVER_HINT}"
            )
        try:
            self._socket.send_multipart(frames)
        except zmq.Again:
            if self._patient:
                raise TimeoutError(
                    f"the receiver at {self.address} took nothing for {self._timeout:g} s"
                ) from None

    def _wait(self, stream: str, timeout: float | None, receivers: int) -> bool:
        if not self._publishes:
            return bool(self._socket.poll(_milliseconds(timeout), zmq.POLLOUT))
        topic = wire.TOPIC_PREFIX + stream.encode() + b"/"
        deadline = None if timeout is None else time.monotonic() + timeout
        while True:
            self._read_subscriptions()
            if sum(map(topic.startswith, self._subscriptions)) >= receivers:
                return True
            left = None if deadline is None else max(deadline - time.monotonic(), 0)
            if not self._socket.poll(_milliseconds(left)):
                return False

    def _read_subscriptions(self) -> None:
        while self._socket.get(zmq.EVENTS) & int(zmq.POLLIN):  # type: ignore[operator]
            event = self._socket.recv()
            if event[:1] == b"\1":
                self._subscriptions.append(event[1:])
            elif event[1:] in self._subscriptions:
                self._subscriptions.remove(event[1:])


def _milliseconds(seconds: float | None) -> int:
    return -1 if seconds is None else int(np.ceil(seconds * 1000))
