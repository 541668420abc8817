"""One fixed output for all the actors: messages go down, and subscriptions up."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from detector.config.service import ServiceSettings
from detector.service.access import Access
from detector.service.publisher import prepare_output
from ingest.sockets import attach, secure_client

_HANDSHAKE_MS = 5000
_DRAIN_MS = 100


class Relay:
    """ZeroMQ's own proxy, on a thread that does not hold the GIL. Any thread may call it."""

    def __init__(self, context: zmq.Context, settings: ServiceSettings, access: Access) -> None:
        with ExitStack() as opened:
            self._output, self._actors, self._control, self._controller = (
                opened.enter_context(context.socket(kind))
                for kind in (zmq.XPUB, zmq.XSUB, zmq.PAIR, zmq.PAIR)
            )
            self._actors.linger = 0
            prepare_output(self._output, settings, access)
            # Repeats of a topic must reach the actors for a welcome, and XSUB counts them.
            self._output.setsockopt(zmq.XPUB_VERBOSER, 1)
            self.address = attach(self._output, settings.output, bind=True)
            secure_client(self._actors, settings.curve_key, settings.curve_key)
            self._handshakes = opened.enter_context(
                self._actors.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED)
            )
            opened.callback(self._actors.disable_monitor)
            self._control.bind("inproc://relay")
            self._controller.connect("inproc://relay")
            self._opened = opened.pop_all()
        self._addresses: dict[str, str] = {}
        self._lock = threading.Lock()
        self._resume()

    def follow(self, feed: str, address: str) -> bool:
        """Listen to the feed at its new address; False if no handshake comes from there."""
        with self._lock:
            with self._paused():
                for other, old in list(self._addresses.items()):
                    if other == feed or old == address:  # a dead actor's port may be given anew
                        del self._addresses[other]
                        with suppress(zmq.ZMQError):
                            self._actors.disconnect(old)
                self._addresses[feed] = attach(self._actors, address, bind=False)
            while self._handshakes.poll(_HANDSHAKE_MS):
                if recv_monitor_message(self._handshakes)["endpoint"].decode() == address:
                    return True
            return False

    def close(self) -> None:
        """Pass on what has come from the stopped actors, and close."""
        with self._lock, self._opened:
            self._pause()
            while self._actors.poll(_DRAIN_MS):
                self._output.send_multipart(self._actors.recv_multipart())

    @contextmanager
    def _paused(self) -> Iterator[None]:
        """A socket is for one thread at a time. Messages queue meanwhile."""
        self._pause()
        try:
            yield
        finally:
            self._resume()

    def _pause(self) -> None:
        self._controller.send(b"TERMINATE")
        self._thread.join()

    def _resume(self) -> None:
        sockets = self._actors, self._output, None, self._control
        self._thread = threading.Thread(target=zmq.proxy_steerable, args=sockets, daemon=True)
        self._thread.start()
