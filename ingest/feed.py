"""Sends pulses to a service."""

import dataclasses
import secrets
import threading
import time
import warnings
from typing import Any, Literal, Self

import numpy as np
import zmq

from ingest import wire
from ingest.axes import EXAMPLES, fit_axes, parse_axes, usual_axes
from ingest.block import OWN_POSITION, PER_PULSE, PulseBlock
from ingest.errors import InputError
from ingest.sockets import KeyFile, attach, secure_client

NO_RECEIVER_HINT = (
    "is the service running? One side must bind and the other connect, pub goes with sub and "
    "push with pull, and any keys must match"
)

_MESSAGE_BYTES = 8 << 20
_MESSAGE_VALUES = 1 << 16  # in the header's lists together, which keeps it under its limit


class Feed:
    """A source of pulses for `garch-cfar serve`; the defaults match the service's.

        with Feed("tcp://127.0.0.1:5555", stream="north") as feed:
            feed.send(pulses, prf_hz=1000.0)

    A `patient` feed loses nothing: `send` waits for a receiver and for room, the service is asked
    not to shed its pulses, and `close` waits until all has left. Each wait raises TimeoutError
    after `timeout` seconds (None: never). A live radar that cannot wait passes `patient=False`.

    `curve_key` is the feed's secret key file and `server_key` the service's public one.

    Threads may share a feed. They take turns, so one that waits holds up the others.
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
        self._turn = threading.RLock()  # a ZeroMQ socket is for one thread at a time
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
        if not self._turn.acquire(timeout=-1 if timeout is None else max(timeout, 0)):
            return False
        try:
            return self._wait(self.stream, timeout, receivers)
        finally:
            self._turn.release()

    def send(
        self,
        pulses: PulseBlock | np.ndarray,
        *,
        stream: str | None = None,
        axes: str | None = None,
        **metadata: Any,
    ) -> None:
        """Send a block, or an array, which is numbered on from the last.

        An array is (n_pulses, n_cells) or (n_frames, n_pulses, n_cells), unless `axes` names its
        axes, as in "pulse,channel,cell". `metadata` sets fields of the `PulseBlock`, such as `seq`,
        `scale` or `azimuth_deg`; the own position may be one number for all the pulses.
        The samples are copied. A large block goes as several messages.
        """
        stream = self.stream if stream is None else wire.check_stream_name(stream)
        with self._turn:
            if not isinstance(pulses, PulseBlock):
                block = _block_of(pulses, axes, self._next_seq.get(stream, 0), metadata)
            elif axes is None:
                block = dataclasses.replace(pulses, **metadata) if metadata else pulses
            else:
                raise InputError("axes are for an array: a PulseBlock has its own")
            block, n_lists = _with_a_value_for_each_pulse(block)
            step = _MESSAGE_BYTES * block.n_pulses // max(block.samples.nbytes, 1)
            step = min(max(step, 1), _MESSAGE_VALUES // max(n_lists, 1))
            for start in range(0, block.n_pulses, step):
                self._send(stream, block.part(start, start + step))
            self._next_seq[stream] = block.seq + block.n_pulses

    def restart(self) -> None:
        """Begin a new numbering, so that a step back in `seq` cannot pass for a repeat.

        Arrays are numbered from 0 again, on every stream of this feed.
        """
        with self._turn:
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
        if not self._turn.acquire(timeout=-1 if linger is None else linger):
            raise TimeoutError(f"another thread is still sending to {self.address}")
        try:
            self._context.destroy(linger=_milliseconds(linger))
        finally:
            self._turn.release()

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


def _block_of(
    pulses: np.ndarray, axes: str | None, next_seq: int, metadata: dict[str, Any]
) -> PulseBlock:
    samples = np.atleast_2d(pulses) if axes is None else np.atleast_1d(pulses)
    is_complex = samples.dtype.kind == "c"
    holds_pairs = samples.shape[2:] == (2,) and not is_complex
    if axes is None and (samples.ndim == 2 or holds_pairs):
        metadata.setdefault("seq", next_seq)
        return PulseBlock(samples, **metadata)
    if axes is None:
        axes = _axes_of(samples.shape, is_complex, metadata)
    if samples.dtype.kind not in "iufc" or not samples.size:
        raise InputError(f"pulses must be numbers, not {samples.dtype} of shape {samples.shape}")
    layout = fit_axes(parse_axes(axes), samples.shape, is_complex)
    found: dict[str, Any] = {
        "n_channels": layout.size("channel"),
        "frame_pulses": layout.frame_pulses,
    }
    for name, value in found.items():
        if value and metadata.get(name, value) != value:
            raise InputError(f"{name} is {metadata[name]}, but the array is {layout}")
    length = layout.frame_pulses or 1
    found["seq"] = next_seq + -next_seq % length
    block = PulseBlock(layout.rows(samples), **found | metadata)
    if block.seq % length:
        raise InputError(f"frames of {length} pulses start at a multiple of it, not at {block.seq}")
    return block


def _axes_of(shape: tuple[int, ...], is_complex: bool, metadata: dict[str, Any]) -> str:
    if metadata.get("n_channels") == shape[1] > 1:
        return "pulse,channel,cell"
    if metadata.get("frame_pulses") == shape[1] or usual_axes((2, *shape[1:]), is_complex):
        return "frame,pulse,cell"
    raise InputError(
        f"pulses must be of shape (n_pulses, n_cells), or else name the axes of {shape} with "
        f"axes=, {EXAMPLES}"
    )


def _with_a_value_for_each_pulse(block: PulseBlock) -> tuple[PulseBlock, int]:
    """The block with its per-pulse fields as flat arrays, and how many of them there are."""
    if block.n_channels < 1 or block.samples.shape[1] % block.n_channels:
        width = block.samples.shape[1]
        raise InputError(f"{width} samples in a pulse do not make {block.n_channels} channels")
    fields: dict[str, Any] = {}
    for name in PER_PULSE:
        if (values := getattr(block, name)) is None:
            continue
        values = np.ravel(values)
        if name in OWN_POSITION and values.size == 1:
            values = np.broadcast_to(values, block.n_pulses)
        if values.size != block.n_pulses:
            raise InputError(f"{name} must hold one value for each of {block.n_pulses} pulses")
        fields[name] = values
    return dataclasses.replace(block, **fields) if fields else block, len(fields)


def _milliseconds(seconds: float | None) -> int:
    return -1 if seconds is None else int(np.ceil(seconds * 1000))
