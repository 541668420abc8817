"""CAT240 datagrams to pulses."""

import time
from collections.abc import Sequence
from typing import Any

from ingest.asterix.cat240 import MAX_SPOKE_CELLS, video_records
from ingest.asterix.spokes import Spoke, SpokeAssembler, to_block
from ingest.errors import InputError
from ingest.files.options import ReadOptions
from ingest.wire import Message, Rejected

MAX_RADARS = 16
MAX_DATAGRAM_CELLS = 1 << 22  # after inflating, and padding each spoke to its full length


class Cat240Decoder:
    """Each radar is a stream named SAC-SIC, as in "7-42". Spokes are numbered from 0.

    The first spoke comes out with the second, since only then is its length known.
    """

    def __init__(self, options: ReadOptions | None = None) -> None:
        self._options = options or ReadOptions()
        if (self._options.cells or 0) > MAX_SPOKE_CELLS:
            raise InputError(f"a CAT240 spoke has at most {MAX_SPOKE_CELLS:,} cells")
        self._radars: dict[str, SpokeAssembler] = {}

    def decode(self, frames: Sequence[Any]) -> list[Message]:
        try:
            records = video_records(b"".join(frames))
        except InputError as error:
            raise Rejected("header", str(error)) from None
        spokes = []
        for record in records:
            # The radar that has been silent for longest makes room for a new one.
            assembler = self._radars.pop(record.source, None) or SpokeAssembler()
            self._radars[record.source] = assembler
            if len(self._radars) > MAX_RADARS:
                del self._radars[next(iter(self._radars))]
            spokes += assembler.add(record)
        widths = [self._options.cells or spoke.extent[1] - spoke.extent[0] for spoke in spokes]
        if sum(widths) > MAX_DATAGRAM_CELLS:
            raise Rejected("too_large", f"a datagram holds over {MAX_DATAGRAM_CELLS:,} cells")
        try:
            return list(map(self._message, spokes, widths))
        except InputError as error:
            raise Rejected("samples", str(error)) from None

    def _message(self, spoke: Spoke, n_cells: int) -> Message:
        order = self._options.video_byte_order
        block = to_block([spoke], n_cells, order, spoke.time_ns(time.time_ns()))
        return Message(spoke.parts[0].source, self._options.applied_to(block))
