"""The packets of a pcap or pcapng capture, each with its own interface's link type and clock."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from ingest.errors import InputError
from ingest.extras import require
from ingest.files.limits import MAX_PACKET_BYTES, check_size

_SECTION = b"\n\r\r\n"
_BYTE_ORDERS = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}


class Packet(NamedTuple):
    time_ns: int | None
    link_type: int
    frame: bytes


class _Interface(NamedTuple):
    link_type: int
    ticks_per_s: int
    offset_s: int


class _CheckedFile(io.BufferedReader):
    """dpkt reads whatever length a packet claims, and does not mind getting less."""

    def read(self, size: int | None = -1) -> bytes:
        if size is None or size < 0:
            raise InputError("the capture is damaged: a packet has a negative length")
        check_size(size, "a packet of the capture", MAX_PACKET_BYTES)
        data = super().read(size)
        if len(data) < size:
            raise EOFError
        return data


def packets(path: Path) -> Iterator[Packet]:
    """Raises EOFError where the file ends inside a packet."""
    dpkt = require("dpkt", extra="pcap", purpose="Reading a packet capture")
    with _CheckedFile(io.FileIO(path)) as file:
        if file.peek(4).startswith(_SECTION):
            yield from _pcapng_packets(file, dpkt.pcapng)
            return
        reader = dpkt.pcap.Reader(file)
        while file.peek(1):
            seconds, frame = next(reader)
            yield Packet(round(seconds * 10**9), reader.datalink() & 0xFFFF, frame)


def _pcapng_packets(file: _CheckedFile, pcapng: ModuleType) -> Iterator[Packet]:
    """dpkt parses the blocks; its own reader takes every packet to be of the first interface."""
    parsers = {
        pcapng.PCAPNG_BT_IDB: "InterfaceDescriptionBlock",
        pcapng.PCAPNG_BT_EPB: "EnhancedPacketBlock",
        pcapng.PCAPNG_BT_PB: "PacketBlock",
    }
    order = "<"
    interfaces: list[_Interface] = []
    while file.peek(1):
        head = file.read(12)
        if head.startswith(_SECTION):
            order, interfaces = _BYTE_ORDERS[head[8:]], []
        kind, length, first_word = struct.unpack(f"{order}III", head)
        whole = head + file.read(length - 12)
        if kind == pcapng.PCAPNG_BT_SPB:  # has no time, and is of the first interface
            yield Packet(None, interfaces[0].link_type, whole[12:-4][:first_word])
        elif kind in parsers:
            block = getattr(pcapng, parsers[kind] + ("LE" if order == "<" else ""))(whole)
            if kind == pcapng.PCAPNG_BT_IDB:
                interfaces.append(_interface(block, order, pcapng))
                continue
            link_type, ticks_per_s, offset_s = interfaces[block.iface_id]
            time_ns = (block.ts_high << 32 | block.ts_low) * 10**9 // ticks_per_s
            yield Packet(time_ns + offset_s * 10**9, link_type, block.pkt_data)


def _interface(block: Any, order: str, pcapng: ModuleType) -> _Interface:
    options = {option.code: option.data for option in block.opts}
    (resolution,) = options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\x06")
    (offset_s,) = struct.unpack(f"{order}q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    base = 2 if resolution & 0x80 else 10
    return _Interface(block.linktype, base ** (resolution & 0x7F), offset_s)
