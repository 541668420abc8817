"""The records of CAT240, edition 1.3. A data block is at most 65,535 bytes by its own format."""

import struct
import zlib
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ingest.errors import InputError

CATEGORY = 240
MAX_SPOKE_CELLS = 1 << 16
ByteOrder = Literal["big", "little"]

_HALF_LIGHT_SPEED = 299_792_458 / 2
_VIDEO_MESSAGE = b"\x02"
# The items in the order of their FSPEC bits: (name, fixed bytes, bytes for each count of the
# leading byte). RE and SP count their own length byte.
_ITEMS = (
    ("010", 2, 0),
    ("000", 1, 0),
    ("020", 4, 0),
    ("030", 1, 1),
    ("040", 12, 0),
    ("041", 12, 0),
    ("048", 2, 0),
    ("049", 5, 0),
    ("050", 1, 4),
    ("051", 1, 64),
    ("052", 1, 256),
    ("140", 3, 0),
    ("RE", 0, 1),
    ("SP", 0, 1),
)


@dataclass(frozen=True, slots=True)
class VideoRecord:
    """A spoke, or a stretch of one. `source` is its SAC and SIC, as in "7-42".

    A record of no cells stands for a blanked or empty spoke.
    """

    source: str
    index: int
    azimuth_deg: float
    first_cell: int
    n_cells: int
    cell_m: float
    bits: int
    compressed: bool
    video: bytes
    time_of_day_s: float | None
    captured_ns: int | None = None

    @property
    def end_cell(self) -> int:
        return self.first_cell + self.n_cells

    def continues(self, earlier: "VideoRecord") -> bool:
        """Whether this is a farther stretch of the same spoke."""
        return (
            self.azimuth_deg == earlier.azimuth_deg
            and self.cell_m == earlier.cell_m
            and self.first_cell >= earlier.end_cell
        )

    def cells(self, byte_order: ByteOrder = "big") -> np.ndarray:
        n_bytes = (self.n_cells * self.bits + 7) // 8
        video = self.video
        if self.compressed:
            try:
                # Only what the cells need is inflated; 47 takes zlib and gzip headers alike.
                video = zlib.decompressobj(47).decompress(video, n_bytes)
            except zlib.error as error:
                raise InputError(f"CAT240 video is compressed, but not as zlib: {error}") from None
        if len(video) < n_bytes:
            raise InputError(f"CAT240 video has {len(video)} bytes for {self.n_cells} cells")
        if self.bits >= 8:
            dtype = np.dtype(f"{'>' if byte_order == 'big' else '<'}u{self.bits // 8}")
            return np.frombuffer(video, dtype, self.n_cells)
        shifts = np.arange(8 - self.bits, -1, -self.bits, dtype=np.uint8)
        packed = np.frombuffer(video, np.uint8, n_bytes)
        return ((packed[:, None] >> shifts) & ((1 << self.bits) - 1)).ravel()[: self.n_cells]


def video_records(data: bytes) -> list[VideoRecord]:
    """The video in whole data blocks. Other categories and summary messages hold none."""
    return [record for record in numbered_records(data) if record.n_cells]


def numbered_records(data: bytes, captured_ns: int | None = None) -> list[VideoRecord]:
    """Like `video_records`, with those of no cells, which take a number in the sequence too."""
    records = []
    start = 0
    while start < len(data):
        length = int.from_bytes(data[start + 1 : start + 3])
        if not 3 <= length <= len(data) - start:
            raise InputError(
                f"truncated, or not ASTERIX: a data block claims {length} bytes "
                f"where {len(data) - start} are left"
            )
        if data[start] == CATEGORY:
            block, position = data[start : start + length], 3
            while position < length:
                items, position = _items(block, position)
                if items.get("000") == _VIDEO_MESSAGE:
                    records.append(_video_record(items, captured_ns))
        start += length
    return records


def _items(block: bytes, position: int) -> tuple[dict[str, bytes], int]:
    present, more, n_octets = 0, 1, 0
    while more:
        if position == len(block) or n_octets == 2:
            raise InputError("a CAT240 record has an FSPEC that does not end")
        present |= block[position] >> 1 << (7 - 7 * n_octets)
        more = block[position] & 1
        position += 1
        n_octets += 1
    items: dict[str, bytes] = {}
    for bit, (name, fixed, each) in enumerate(_ITEMS):
        # Every video record has item 020, but pycatzao sends it without setting its bit.
        if present & (0x2000 >> bit) or (name == "020" and items.get("000") == _VIDEO_MESSAGE):
            count = block[position] if position < len(block) else 0
            end = position + max(1, fixed + each * count)
            if end > len(block):
                raise InputError(f"a CAT240 record is truncated in item {name}")
            items[name] = block[position:end]
            position = end
    return items, position


def _video_record(items: dict[str, bytes], captured_ns: int | None) -> VideoRecord:
    def item(*names: str) -> bytes:
        for name in names:
            if name in items:
                return items[name]
        raise InputError(f"a CAT240 video record lacks item {' or '.join(names)}")

    start, end, first_cell, duration = struct.unpack(">HHII", item("040", "041"))
    n_bytes, n_cells = int.from_bytes(item("049")[:2]), int.from_bytes(item("049")[2:])
    flags, resolution = item("048") if n_cells else (0, 1)
    if not 1 <= resolution <= 6:
        raise InputError(f"a CAT240 record has the unknown resolution code {resolution}")
    if n_cells > MAX_SPOKE_CELLS:
        raise InputError(f"a CAT240 record has {n_cells:,} cells; the limit is {MAX_SPOKE_CELLS:,}")
    width = (end - start + 0x8000) % 0x10000 - 0x8000
    sac, sic = item("010")
    return VideoRecord(
        source=f"{sac}-{sic}",
        index=int.from_bytes(item("020")),
        azimuth_deg=(start + width / 2) * (360 / 0x10000) % 360,
        first_cell=first_cell,
        n_cells=n_cells,
        cell_m=duration * (1e-9 if "040" in items else 1e-15) * _HALF_LIGHT_SPEED,
        bits=1 << (resolution - 1),
        compressed=bool(flags & 0x80),
        video=item("050", "051", "052")[1 : 1 + n_bytes] if n_cells else b"",
        time_of_day_s=int.from_bytes(items["140"]) / 128 if "140" in items else None,
        captured_ns=captured_ns,
    )
