"""The service's ZeroMQ input."""

import contextlib
import time

import zmq
from zmq.utils.monitor import recv_monitor_message

from detector.config.service import ServiceSettings
from detector.service.access import Access
from ingest.sockets import attach, is_readable
from ingest.wire import Rejected

WAIT_MS = 20
# ZeroMQ bounds its queue in messages, whatever their size, so it is kept short; the backlog
# proper is counted in bytes.
QUEUED_MESSAGES = 16

_NOBLOCK = int(zmq.NOBLOCK)
_RETRY_S = 1.0


class Receiver:
    """A SUB or PULL socket on one or more addresses."""

    late_records = 0
    is_single = True

    def __init__(
        self, context: zmq.Context, settings: ServiceSettings, topic: bytes, access: Access | None
    ) -> None:
        self.disconnects = 0
        self._connects = not settings.input_bind
        self._dropped: dict[str, float] = {}
        self._socket = socket = context.socket(
            zmq.SUB if settings.input_socket == "sub" else zmq.PULL
        )
        socket.linger = 0
        socket.rcvhwm = QUEUED_MESSAGES
        socket.rcvtimeo = WAIT_MS
        # ZeroMQ can refuse a frame only by dropping the connection, so that is the last resort.
        socket.maxmsgsize = self._hard_limit = max(2 * settings.max_message_bytes, 256 << 20)
        if settings.input_socket == "sub":
            socket.subscribe(topic)
        if access is not None:
            access.guard(socket, "feed")
        self._monitor = socket.get_monitor_socket(
            zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        )
        self._recv = socket.recv
        try:
            self.addresses = [
                attach(socket, address, bind=settings.input_bind) for address in settings.input
            ]
        except BaseException:
            self.close()
            raise

    def receive(self, wait: bool) -> list[zmq.Frame] | None:
        """The next message's frames, uncopied; None if there is none, now or after `WAIT_MS`."""
        try:
            frame = self._recv(0 if wait else _NOBLOCK, False)
        except zmq.Again:
            return None
        frames = [frame]
        while frame.more:
            frame = self._recv(0, False)
            frames.append(frame)
        return frames

    def maintain(self) -> None:
        """Reconnect where ZeroMQ gave up, as it does after a breach of its protocol.

        Raises `Rejected` when that has happened.
        """
        now = time.monotonic()
        while is_readable(self._monitor):
            event = recv_monitor_message(self._monitor)
            address = event["endpoint"].decode()
            if event["event"] == zmq.EVENT_CONNECT_RETRIED:
                self._dropped.pop(address, None)
                continue
            self.disconnects += 1
            if self._connects:
                self._dropped[address] = now
        for address, since in self._dropped.items():
            if now - since >= _RETRY_S:
                del self._dropped[address]
                # The event gives a host name's number, which cannot be traced back to the name.
                for each in [address] if address in self.addresses else self.addresses:
                    with contextlib.suppress(zmq.ZMQError):
                        self._socket.disconnect(each)
                    self._socket.connect(each)
                raise Rejected(
                    "connection",
                    f"dropped the connection to {address}: its socket type or keys do not match, "
                    f"or it sent a frame of over {self._hard_limit} bytes",
                )

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(linger=0)
        self._socket.close()
