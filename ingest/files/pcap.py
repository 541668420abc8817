"""The IPv4 UDP datagrams of a pcap or pcapng capture, with their fragments joined."""

import socket
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ingest.errors import InputError
from ingest.files.packets import packets

# By link type: where the EtherType is (None if there is none), and the length of the header.
_LINK_HEADERS = {
    0: (None, 4),  # BSD loopback
    108: (None, 4),
    1: (12, 14),  # Ethernet
    12: (None, 0),  # raw IP, under its three numbers
    101: (None, 0),
    228: (None, 0),
    113: (14, 16),  # Linux "any"
    276: (0, 20),
}
_VLAN_TAGS = (b"\x81\x00", b"\x88\xa8")
_UDP = 17
_MAX_UNFINISHED = 64  # datagrams that wait for more fragments
_MAX_FRAGMENTS = 128


class Datagram(NamedTuple):
    """`port` and `address` are the destination's. `snapped` means that its end was not captured."""

    time_ns: int | None
    port: int
    payload: bytes
    address: str = ""
    snapped: bool = False


def cut_short(inside: str, allowed: bool) -> None:
    if not allowed:
        raise InputError(f"the file is truncated inside {inside}; --partial reads up to there")


def udp_datagrams(path: Path, partial: bool) -> Iterator[Datagram]:
    try:
        yield from _datagrams(path)
    except EOFError:
        cut_short("a packet", partial)


def _datagrams(path: Path) -> Iterator[Datagram]:
    unfinished: dict[bytes, dict[int, tuple[bytes, bool]]] = {}
    link_types = set()
    for time_ns, link_type, frame in packets(path):
        link_types.add(link_type)
        if link_type not in _LINK_HEADERS:
            continue
        packet = _ipv4_packet(frame, *_LINK_HEADERS[link_type])
        if len(packet) < 20 or packet[0] >> 4 != 4 or packet[9] != _UDP:
            continue
        snapped = len(packet) < int.from_bytes(packet[2:4])
        if not snapped:
            udp = _reassembled(packet, unfinished)
        else:  # only the first fragment says where the datagram was going
            udp = b"" if int.from_bytes(packet[6:8]) & 0x1FFF else packet[(packet[0] & 15) * 4 :]
        if len(udp) >= 8:
            address = socket.inet_ntoa(packet[16:20])
            yield Datagram(time_ns, int.from_bytes(udp[2:4]), udp[8:], address, snapped)
    if link_types and link_types.isdisjoint(_LINK_HEADERS):
        raise InputError(f"link type {min(link_types)} is not Ethernet, loopback or raw IP")


def _ipv4_packet(frame: bytes, type_at: int | None, length: int) -> bytes:
    if type_at is None:
        return frame[length:]
    while frame[type_at : type_at + 2] in _VLAN_TAGS:
        type_at, length = length + 2, length + 4
    return frame[length:] if frame[type_at : type_at + 2] == b"\x08\x00" else b""


def _reassembled(packet: bytes, unfinished: dict[bytes, dict[int, tuple[bytes, bool]]]) -> bytes:
    """The whole UDP datagram once its last missing fragment has come, and nothing until then."""
    payload = packet[(packet[0] & 15) * 4 : int.from_bytes(packet[2:4])]
    offset, more = (int.from_bytes(packet[6:8]) & 0x1FFF) * 8, bool(packet[6] & 0x20)
    if not offset and not more:
        return payload
    key = packet[4:6] + packet[12:20]  # identification, source, destination
    fragments = unfinished.setdefault(key, {})
    fragments[offset] = payload, more
    if len(unfinished) > _MAX_UNFINISHED or len(fragments) > _MAX_FRAGMENTS:
        del unfinished[key if len(fragments) > _MAX_FRAGMENTS else next(iter(unfinished))]
    whole = b""
    while len(whole) in fragments and fragments[len(whole)][0]:
        payload, more = fragments[len(whole)]
        whole += payload
        if not more:
            unfinished.pop(key, None)
            return whole
    return b""
