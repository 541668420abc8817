"""CAT240 records of one video to numbered spokes of equal length."""

import math
from dataclasses import dataclass

import numpy as np

from ingest.asterix.cat240 import MAX_SPOKE_CELLS, ByteOrder, VideoRecord
from ingest.block import PulseBlock

_DAY_NS = 86_400 * 10**9
_LONGEST_DELAY = 64  # records; a counter that falls further has restarted
_LONGEST_LOSS = 1 << 24  # and so has one that leaps further

Extent = tuple[int, int]  # the first cell, and the one after the last


@dataclass(slots=True)
class Spoke:
    seq: int
    parts: list[VideoRecord]
    extent: Extent

    def time_ns(self, near_ns: int) -> int | None:
        """The record's time of day, on the day that brings it nearest to `near_ns`."""
        if self.parts[0].time_of_day_s is None:
            return None
        time_ns = round(self.parts[0].time_of_day_s * 1e9)
        return time_ns + max(0, round((near_ns - time_ns) / _DAY_NS)) * _DAY_NS


def to_block(
    spokes: list[Spoke], n_cells: int, byte_order: ByteOrder, time_ns: int | None
) -> PulseBlock:
    """Consecutive spokes of one geometry. Cells that were not sent are zero."""
    origin, cell_m = spokes[0].extent[0], spokes[0].parts[0].cell_m
    bits = max(part.bits for spoke in spokes for part in spoke.parts)
    samples = np.zeros((len(spokes), n_cells), f"u{max(1, bits // 8)}")
    for row, spoke in zip(samples, spokes, strict=True):
        for part in spoke.parts:
            place = row[part.first_cell - origin : part.end_cell - origin]
            place[:] = part.cells(byte_order)[: len(place)]
    return PulseBlock(
        samples,
        spokes[0].seq,
        time_ns=time_ns,
        range0_m=origin * cell_m if cell_m else None,
        range_step_m=cell_m or None,
        azimuth_deg=np.array([spoke.parts[0].azimuth_deg for spoke in spokes]),
    )


class _Counter:
    """Item 020 as one video sees it. A radar's videos may share the counter, or have their own."""

    def __init__(self) -> None:
        self.others = 0  # records that came since the last of this video
        self._moves = False
        self._shared = True
        self._stride = 1  # from the end of a spoke to the start of the next

    def lost_before(self, step: int, continues: bool, n_videos: int) -> int | None:
        """How many records of this video a step of the counter skips; None for a late record."""
        if -_LONGEST_DELAY <= step < 0 or (step == 0 and self._moves and not continues):
            return None
        others, self.others = self.others, 0
        if step == 1 and others and n_videos > 1:
            self._shared = False
        if not self._shared:
            others, n_videos = 0, 1
        lost = step - 1 - others
        self._moves |= lost == 0
        if lost == 0 and not continues:
            self._stride = step
        if not 0 < lost < _LONGEST_LOSS or (n_videos > 1 and step == self._stride):
            return 0
        return math.ceil(lost / n_videos)


class SpokeAssembler:
    """Joins the records of split spokes, and numbers spokes so that lost records leave a gap.

    A spoke that lost a record is dropped whole. `extents` gives the cells of a spoke for each cell
    size where they are known ahead; otherwise they grow to cover all that the radar has sent.
    """

    def __init__(self, extents: dict[float, Extent] | None = None) -> None:
        self.late_records = 0
        self._extents = dict(extents or {})
        self._parts: list[VideoRecord] = []
        self._damaged = False
        self._previous: VideoRecord | None = None
        self._counter = _Counter()
        self._lost_records = 0
        self._records_per_spoke = 1
        self._next_seq = 0

    def add(self, record: VideoRecord, others: int = 0, n_videos: int = 1) -> list[Spoke]:
        """`others` records came since the last with cells: empty ones, or of other videos."""
        previous = self._previous
        step = 1 if previous is None else (record.index - previous.index + 2**31) % 2**32 - 2**31
        if not record.n_cells:
            ends = previous and step == 1 and record.azimuth_deg != previous.azimuth_deg
            return self.flush() if ends else []
        continues = previous is not None and record.continues(previous)
        self._counter.others += others
        lost = 0 if previous is None else self._counter.lost_before(step, continues, n_videos)
        if lost is None:
            self.late_records += 1
            return []
        self._previous = record

        spokes = []
        if continues and self._parts:
            self._damaged |= lost > 0
        elif continues and not lost:
            # The spoke has gone out already, at the length known then. Later ones get this one.
            self._widen(record.cell_m, record.first_cell, record.end_cell)
            self.late_records += 1
            return []
        else:
            spokes = self._finish(lost > 0, record)
            known = self._extents.get(record.cell_m)
            self._damaged = lost > 0 and known is not None and record.first_cell > known[0]
        self._lost_records += lost
        self._parts.append(record)
        known = self._extents.get(record.cell_m)
        longest = self._parts[0].first_cell + MAX_SPOKE_CELLS
        if record.end_cell >= (longest if known is None else known[1]):
            spokes += self.flush()
        return spokes

    def flush(self) -> list[Spoke]:
        """The spoke that is held back in case more of it comes."""
        return self._finish(False, None)

    def _finish(self, loss_follows: bool, successor: VideoRecord | None) -> list[Spoke]:
        parts, self._parts = self._parts, []
        if not parts:
            return []
        cell_m = parts[0].cell_m
        # A spoke still held although its full length is known has not reached that length.
        if self._damaged or (loss_follows and cell_m in self._extents):
            self._lost_records += len(parts)
            return []
        if cell_m not in self._extents and successor is not None and successor.cell_m == cell_m:
            # We may have joined in the middle of the first spoke; the second shows its start.
            self._widen(cell_m, successor.first_cell, successor.first_cell)
        extent = self._widen(cell_m, parts[0].first_cell, parts[-1].end_cell)
        if self._lost_records:
            per_spoke = max(self._records_per_spoke, len(parts))
            self._next_seq += max(1, round(self._lost_records / per_spoke))
        self._lost_records, self._records_per_spoke = 0, len(parts)
        self._next_seq += 1
        return [Spoke(self._next_seq - 1, parts, extent)]

    def _widen(self, cell_m: float, first: int, end: int) -> Extent:
        if cell_m not in self._extents:
            self._extents.clear()  # a new range scale
        known = self._extents.get(cell_m, (first, end))
        extent = min(first, known[0]), max(end, known[1])
        if extent[1] - extent[0] > MAX_SPOKE_CELLS:
            extent = first, min(end, first + MAX_SPOKE_CELLS)
        self._extents[cell_m] = extent
        return extent
