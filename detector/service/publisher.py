"""The service's output, which never waits for a subscriber."""

from functools import partial
from typing import Any

import msgpack
import zmq
import zmq.backend

from detector.config.service import ServiceSettings
from detector.service.access import Access
from detector.service.subscriber import WELCOME
from ingest.sockets import attach, is_readable
from ingest.wire import VERSION

_MORE = int(zmq.SNDMORE)
_PROFILES = b"profiles"
_EVENTS_AT_ONCE = 1000
_BUFFER_BYTES_A_MESSAGE = 64  # Linux doubles it, to about the smallest message


def prepare_output(socket: zmq.Socket, settings: ServiceSettings, access: Access) -> None:
    socket.linger = 1000
    socket.sndhwm = settings.output_queue
    # Left alone, the system queues megabytes more for a stalled subscriber.
    socket.sndbuf = min(max(settings.output_queue * _BUFFER_BYTES_A_MESSAGE, 1 << 13), 1 << 22)
    socket.maxmsgsize = 4096  # subscribers send only handshakes and topics
    access.guard(socket, "subscriber")


class Publisher:
    """An XPUB socket: a PUB to its subscribers, but it hears what they ask for."""

    def __init__(self, context: zmq.Context, settings: ServiceSettings, access: Access) -> None:
        self._socket = socket = context.socket(zmq.XPUB)
        prepare_output(socket, settings, access)
        # A subscriber that reconnects repeats its topics, perhaps before its old connection is
        # known to be dead.
        socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        self._send = partial(zmq.backend.Socket.send, socket)  # without the slow wrapper
        self._pack = msgpack.Packer().pack
        self._refresh_every = self._until_refresh = max(settings.output_queue // 4, 1)
        self.watches: set[bytes] = set()
        try:
            self.address = attach(socket, settings.output, bind=True)
        except BaseException:
            self.close()
            raise

    def send(self, topic: bytes, message: dict[str, Any]) -> None:
        self._until_refresh -= 1
        if not self._until_refresh:
            # Unless asked, ZeroMQ counts what has left a queue only once a millisecond, and may
            # take an empty one for full.
            is_readable(self._socket)
            self._until_refresh = self._refresh_every
        packed = self._pack(message)
        self._send(topic, _MORE)
        self._send(packed)

    def read_subscriptions(self) -> None:
        """Welcome new subscribers, and note who wants profiles."""
        for _ in range(_EVENTS_AT_ONCE):
            if not is_readable(self._socket):
                return
            event = self._socket.recv()
            action, topic = event[:1], event[1:]
            if action == b"\0":
                self.watches.discard(topic)
            elif action == b"\1" and topic.startswith(_PROFILES):
                self.watches.add(topic)
            elif action == b"\1" and topic.startswith(WELCOME):
                self.send(topic, {"v": VERSION})

    def is_watched(self, topic: bytes) -> bool:
        """Whether anyone asked for these profiles by name: a listener to everything did not."""
        return any(map(topic.startswith, self.watches))

    def close(self) -> None:
        self._socket.close()


class Channel:
    """One topic, with its own consecutive `msg_seq`."""

    def __init__(self, publisher: Publisher, kind: str, stream: str) -> None:
        self.topic = f"{kind}/{stream}/".encode()
        self.msg_seq = 0
        self._stream = stream
        self._send = publisher.send

    def send(self, message: dict[str, Any]) -> None:
        message["v"], message["stream"], message["msg_seq"] = VERSION, self._stream, self.msg_seq
        self.msg_seq += 1
        self._send(self.topic, message)
