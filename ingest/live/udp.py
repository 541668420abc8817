"""Non-blocking UDP sockets from addresses like udp://239.1.2.3:4000?interface=10.0.0.5&ttl=1.

For a multicast group, `interface` is this host's address on the network to use; like every
default it is loopback.
"""

import ipaddress
import logging
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from urllib.parse import parse_qsl, urlsplit

from ingest.errors import InputError

MAX_DATAGRAM_BYTES = 65_535
RECEIVE_BUFFER_BYTES = 16 << 20

_IP_PKTINFO = 8  # Linux's; Python names it from 3.12 on
_log = logging.getLogger("ingest.live")


@dataclass(frozen=True)
class _Endpoint:
    host: str
    port: int
    multicast: bool
    interface: bytes
    ttl: int


def open_receiver(
    url: str, buffer_bytes: int = RECEIVE_BUFFER_BYTES, share_broadcasts: bool = False
) -> socket.socket:
    """A bound socket; for a multicast address it has joined the group."""
    with _opening(url) as (udp, endpoint):
        hears_broadcasts = endpoint.host == "0.0.0.0" or endpoint.host.endswith(".255")
        if endpoint.multicast or (share_broadcasts and hears_broadcasts and endpoint.port):
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # others may listen too
        if endpoint.multicast:
            membership = socket.inet_aton(endpoint.host) + endpoint.interface
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        if endpoint.host == "0.0.0.0" and sys.platform == "linux":
            udp.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
        udp.bind((endpoint.host, endpoint.port))
        if (granted := _ask_for_buffer(udp, buffer_bytes)) < buffer_bytes:
            setting = "net.core.rmem_max" if sys.platform == "linux" else "the system's limit"
            text = (
                f"{url} has a receive buffer of {granted:,} bytes, not the {buffer_bytes:,} asked "
                f"for, so a short stall loses datagrams: raise {setting} to {buffer_bytes}"
            )
            _log.warning("%s", text, extra={"fields": {"event": "small_buffer"}})
        return udp


def _ask_for_buffer(udp: socket.socket, n_bytes: int) -> int:
    with suppress(OSError):  # BSD refuses what Linux silently cuts down
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, n_bytes)
    granted = udp.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
    return granted // 2 if sys.platform == "linux" else granted  # Linux adds its own overhead


def receive(udp: socket.socket) -> tuple[bytes, str | None]:
    """A datagram, and where it was sent if the socket hears several addresses and Linux says."""
    if sys.platform != "linux":
        return udp.recv(MAX_DATAGRAM_BYTES), None
    data, notes, _, _ = udp.recvmsg(MAX_DATAGRAM_BYTES, 64)
    return data, socket.inet_ntoa(notes[0][2][8:12]) if notes else None


def open_sender(url: str) -> tuple[socket.socket, tuple[str, int]]:
    """A socket, and the address to give to its `sendto`."""
    with _opening(url) as (udp, endpoint):
        if not endpoint.port:
            raise InputError("datagrams cannot be sent to port 0")
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)  # usual for NMEA on a ship
        if endpoint.multicast:
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, endpoint.interface)
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, endpoint.ttl)
        return udp, (endpoint.host, endpoint.port)


@contextmanager
def _opening(url: str) -> Iterator[tuple[socket.socket, _Endpoint]]:
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    udp.setblocking(False)
    try:
        yield udp, _parse(url)
    except (OSError, ValueError, OverflowError) as error:
        udp.close()
        raise InputError(f"cannot use {url}: {error}") from error


def _parse(url: str) -> _Endpoint:
    parts = urlsplit(url)
    if parts.scheme != "udp" or not parts.hostname or parts.port is None:
        raise InputError("the address must look like udp://127.0.0.1:4000")
    query = dict(parse_qsl(parts.query, keep_blank_values=True))
    interface = ipaddress.IPv4Address(query.pop("interface", "127.0.0.1"))
    ttl = int(query.pop("ttl", "1"))
    if query:
        raise InputError(f"the options are interface and ttl, not {', '.join(query)}")
    host = socket.gethostbyname(parts.hostname)
    return _Endpoint(
        host, parts.port, ipaddress.ip_address(host).is_multicast, interface.packed, ttl
    )
