"""Receives what a service publishes."""

import secrets
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, Self

import msgpack
import zmq

from ingest.errors import InputError
from ingest.sockets import KeyFile, attach, secure_client
from ingest.wire import VERSION, check_stream_name

KINDS = ("detections", "plots", "profiles", "contacts")
# Sorts after the other topics: ZeroMQ sends subscriptions in that order when it connects, so an
# answer to this one shows that the others are in force.
WELCOME = b"welcome/"

_QUEUED_MESSAGES = 64
_BUFFER_BYTES, _PICTURE_BUFFER_BYTES = 32 << 10, 256 << 10


class Subscriber:
    """A listener to `garch-cfar serve`, which reconnects by itself.

        with Subscriber("tcp://127.0.0.1:5556") as subscriber:
            for message in subscriber:
                print(message["stream"], message["pulse"], message["cell"])

    A message is the published map, with `kind` added: one of `kinds`, which are "detections",
    "plots", "contacts" and "profiles". `stream` chooses one stream; the default is all. `lost`
    counts the messages that the service dropped because this listener was too slow or away.

    `curve_key` is the listener's secret key file and `server_key` the service's public one.
    """

    def __init__(
        self,
        address: str = "tcp://127.0.0.1:5556",
        stream: str | None = None,
        *,
        kinds: Iterable[str] = ("detections",),
        curve_key: KeyFile | None = None,
        server_key: KeyFile | None = None,
    ) -> None:
        kinds = [kinds] if isinstance(kinds, str) else list(kinds)
        if not kinds or not set(kinds) <= set(KINDS):
            raise InputError(f"kinds must be some of {', '.join(KINDS)}, not {kinds}")
        suffix = "" if stream is None else f"{check_stream_name(stream)}/"
        self.address = address
        self.lost = 0
        self._subscribed = False
        self._next_msg_seq: dict[bytes, int] = {}
        self._early: deque[dict[str, Any]] = deque()
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        try:
            # The backlog is the service's `output_queue`; here there is only room for the wire.
            self._socket.rcvhwm = _QUEUED_MESSAGES
            self._socket.rcvbuf = _PICTURE_BUFFER_BYTES if "profiles" in kinds else _BUFFER_BYTES
            for kind in kinds:
                self._socket.subscribe(f"{kind}/{suffix}")
            self._socket.subscribe(WELCOME + secrets.token_hex(8).encode() + b"/")
            secure_client(self._socket, curve_key, server_key)
            attach(self._socket, address, bind=False)
        except BaseException:
            self.close()
            raise

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until the service confirms the subscription; False if the time runs out.

        A first message counts as confirmation. All that is published later is sent here.
        """
        deadline = None if timeout is None else time.monotonic() + timeout
        while not (self._subscribed or self._early) and self._readable(deadline):
            if (message := self._read()) is not None:
                self._early.append(message)
        return self._subscribed or bool(self._early)

    def receive(self, timeout: float | None = None) -> dict[str, Any] | None:
        """The next message, or None if none comes within `timeout` seconds."""
        if self._early:
            return self._early.popleft()
        deadline = None if timeout is None else time.monotonic() + timeout
        while self._readable(deadline):
            if (message := self._read()) is not None:
                return message
        return None

    def __iter__(self) -> Iterator[dict[str, Any]]:
        while (message := self.receive()) is not None:
            yield message

    def close(self) -> None:
        self._context.destroy(linger=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _readable(self, deadline: float | None) -> bool:
        if deadline is None:
            return True  # the read itself waits
        return bool(self._socket.poll(max(round((deadline - time.monotonic()) * 1000), 0)))

    def _read(self) -> dict[str, Any] | None:
        topic, *rest = self._socket.recv_multipart()
        if topic.startswith(WELCOME):
            self._subscribed = True
            return None
        try:
            (packed,) = rest
            message = msgpack.unpackb(packed)
            msg_seq, version = int(message["msg_seq"]), message["v"]
        except (ValueError, TypeError, KeyError, msgpack.UnpackException):
            version = None
        if version != VERSION:
            raise InputError(f"{self.address} sent something other than a version 1 message")
        # A step back is a restart of the service, not a loss.
        self.lost += max(msg_seq - self._next_msg_seq.get(topic, msg_seq), 0)
        self._next_msg_seq[topic] = msg_seq + 1
        message["kind"] = topic.partition(b"/")[0].decode()
        return message
