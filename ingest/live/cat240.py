"""CAT240 datagrams to pulses."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ingest.asterix.cat240 import MAX_SPOKE_CELLS, numbered_records
from ingest.asterix.radar import RadarSpokes
from ingest.asterix.spokes import Spoke, to_block
from ingest.asterix.videos import video_name
from ingest.errors import InputError
from ingest.files.options import ReadOptions
from ingest.wire import Message, Rejected

MAX_RADARS = 16
MAX_DATAGRAM_CELLS = 1 << 22  # after inflating, and padding each spoke to its full length


class Cat240Decoder:
    """Each radar is a stream named SAC-SIC, as in "7-42", and its second video "7-42.2".

    Spokes are numbered from 0. The first comes out with the second, since only then is its length
    known. `late_records` counts those that were dropped as repeated or overtaken.
    """

    def __init__(self, options: ReadOptions | None = None) -> None:
        self.late_records = 0
        self._options = options or ReadOptions()
        if (self._options.cells or 0) > MAX_SPOKE_CELLS:
            raise InputError(f"a CAT240 spoke has at most {MAX_SPOKE_CELLS:,} cells")
        self._radars: dict[str, RadarSpokes] = {}

    def decode(self, frames: Sequence[Any]) -> list[Message]:
        try:
            records = numbered_records(b"".join(frames))
        except InputError as error:
            raise Rejected("header", str(error)) from None
        spokes = []
        for record in records:
            # The radar that has been silent for longest makes room for a new one.
            radar = self._radars.pop(record.source, None) or RadarSpokes()
            self._radars[record.source] = radar
            if len(self._radars) > MAX_RADARS:
                del self._radars[next(iter(self._radars))]
            late = radar.late_records
            spokes += radar.add(record)
            self.late_records += radar.late_records - late
        return self._messages(spokes)

    def flush(self) -> list[Message]:
        """The spokes that wait for a record after them, for when the feed has paused."""
        return self._messages([spoke for radar in self._radars.values() for spoke in radar.flush()])

    def _messages(self, spokes: list[tuple[int, Spoke]]) -> list[Message]:
        widths = [self._options.cells or spoke.extent[1] - spoke.extent[0] for _, spoke in spokes]
        if sum(widths) > MAX_DATAGRAM_CELLS:
            raise Rejected("too_large", f"a datagram holds over {MAX_DATAGRAM_CELLS:,} cells")
        try:
            return [self._message(*each, width) for each, width in zip(spokes, widths, strict=True)]
        except InputError as error:
            raise Rejected("samples", str(error)) from None

    def _message(self, video: int, spoke: Spoke, n_cells: int) -> Message:
        time_ns = spoke.time_ns(time.time_ns())
        block = to_block([spoke], n_cells, self._options.video_byte_order, time_ns)
        if time_ns is not None:  # lets spokes that wait be joined, each with its own time
            block.pulse_time_ns = np.array([time_ns], np.int64)
        return Message(video_name(spoke.parts[0].source, video), self._options.applied_to(block))
