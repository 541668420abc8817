"""Lines of NMEA from the network, read on a thread so that each is timed as it comes."""

import re
import select
import socket
import threading
from collections.abc import Callable
from time import monotonic_ns
from urllib.parse import urlsplit

from ingest.errors import InputError
from ingest.live.udp import MAX_DATAGRAM_BYTES, open_receiver
from ingest.nmea.navigation import Navigation

MAX_LINE_BYTES = 1024  # a sentence has at most 82, after a tag block
_BUFFER_BYTES = 1 << 16
_WAKE_S = 0.1
_RETRY_S = 1.0
_DEAD_S = 10.0  # instruments talk every second, so a quieter connection is half open
_LINE_END = re.compile(rb"[\r\n]+")


class NmeaListener:
    """Binds a udp:// address, or connects to a tcp:// one, again and again if need be.

    `complain(event, text)` is called from its thread, which runs from `start` to `close`.
    """

    def __init__(
        self, url: str, navigation: Navigation, complain: Callable[[str, str], None]
    ) -> None:
        self.address = url
        self._navigation, self._complain = navigation, complain
        self._closing = threading.Event()
        self._udp: socket.socket | None = None
        if url.startswith("udp://"):
            self._udp = open_receiver(url, _BUFFER_BYTES, share_broadcasts=True)
            self.address = "udp://{}:{}".format(*self._udp.getsockname())
        else:
            self._server = _tcp_server(url)
        self._thread = threading.Thread(target=self._listen, name="nmea", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread.ident is not None:
            self._thread.join()
        if self._udp is not None:
            self._udp.close()

    def _listen(self) -> None:
        while not self._closing.is_set():
            try:
                if self._udp is not None:
                    self._read_datagrams(self._udp)
                else:
                    with socket.create_connection(self._server, _RETRY_S) as connection:
                        self._read_stream(connection)
            except OSError as error:
                self._complain("nmea_lost", f"no NMEA from {self.address}: {error}; trying again")
                self._closing.wait(_RETRY_S)

    def _read_datagrams(self, udp: socket.socket) -> None:
        rest = b""
        while not self._closing.is_set():
            if select.select([udp], [], [], _WAKE_S)[0]:
                # A serial bridge cuts anywhere, while other senders leave out the line's end.
                data = udp.recv(MAX_DATAGRAM_BYTES)
                rest = self._hear(rest + (b"\n" if data[:1] in b"$!" else b"") + data)
                if re.search(rb"[$!].*\*\w\w$", rest):
                    rest = self._hear(rest + b"\n")

    def _read_stream(self, connection: socket.socket) -> None:
        rest, heard_ns = b"", monotonic_ns()
        while not self._closing.is_set():
            if select.select([connection], [], [], _WAKE_S)[0]:
                if not (data := connection.recv(_BUFFER_BYTES)):
                    raise ConnectionError("the server closed the connection")
                rest, heard_ns = self._hear(rest + data), monotonic_ns()
            elif monotonic_ns() - heard_ns > _DEAD_S * 1e9:
                raise TimeoutError(f"nothing came for {_DEAD_S:g} s")

    def _hear(self, data: bytes) -> bytes:
        """Passes on the whole lines, and returns the rest."""
        *lines, rest = _LINE_END.split(data)
        if len(rest) > MAX_LINE_BYTES:
            lines, rest = [*lines, rest], b""
        for line in filter(bytes.strip, lines):
            if fault := self._navigation.hear(line[-MAX_LINE_BYTES:], monotonic_ns()):
                self._complain("nmea_bad", f"skipped the NMEA line {line[:90]!r}: {fault[:120]!r}")
        return rest


def _tcp_server(url: str) -> tuple[str, int]:
    try:
        parts = urlsplit(url)
        if parts.scheme == "tcp" and parts.hostname and parts.port:
            parts.hostname.encode("idna")
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise InputError(
        f"an NMEA input looks like udp://0.0.0.0:10110 or tcp://127.0.0.1:10110, not {url!r}"
    )
