"""The messages that wait for the detector: bounded in bytes and in age, and fair to each stream."""

from collections import deque
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from detector.config.service import ServiceSettings
from ingest.block import PulseBlock

if TYPE_CHECKING:
    from detector.service.stream import Stream

OVERHEAD_BYTES = 1024  # about what the objects around a message's samples take
_MERGEABLE_BYTES = 128 << 10  # beyond it, copying costs more than a call saves


@dataclass(slots=True)
class Waiting:
    block: PulseBlock
    received_ns: int
    size: int
    patient: bool


class Backlog:
    """A queue for each stream, served in turn.

    A patient message is never shed: once enough of them wait, `has_room` is false and the input
    is left unread, which holds the sender back. Others are always taken in, and shed oldest first
    from the longest queue.
    """

    def __init__(self, settings: ServiceSettings) -> None:
        self.bytes = 0
        self.has_room = True
        self.turns: deque[Stream] = deque()
        self._patient_bytes = 0
        self._max_bytes = settings.queue_bytes
        self._merge_bytes = min(settings.merge_bytes, settings.queue_bytes)
        self._max_delay_ns = round(settings.max_delay_s * 1e9)

    def put(self, stream: "Stream", block: PulseBlock, received_ns: int, patient: bool) -> None:
        size = block.samples.nbytes + OVERHEAD_BYTES
        if not stream.waiting:
            self.turns.append(stream)
        stream.waiting.append(Waiting(block, received_ns, size, patient))
        stream.waiting_bytes += size
        self.bytes += size
        if patient:
            self._patient_bytes += size
            self.has_room = size <= _MERGEABLE_BYTES and self._patient_bytes < self._merge_bytes
        if self.bytes > self._max_bytes:
            self._make_room()

    def take(self, now_ns: int) -> tuple["Stream", PulseBlock, list[int]]:
        """The next stream's oldest messages as one block, and when each was received."""
        stream = self.turns.popleft()
        waiting = stream.waiting
        while _has_spare(stream) and now_ns - waiting[0].received_ns > self._max_delay_ns:
            self._shed(stream)
        entry = self._pop(stream)
        block, receipts, total = entry.block, [entry.received_ns], entry.size
        if waiting:
            blocks = [block]
            while (
                waiting
                and waiting[0].size <= _MERGEABLE_BYTES
                and (total := total + waiting[0].size) <= self._merge_bytes
                and _follows(blocks[-1], waiting[0].block)
            ):
                entry = self._pop(stream)
                blocks.append(entry.block)
                receipts.append(entry.received_ns)
            block = _joined(blocks)
            if waiting:
                self.turns.append(stream)
        self.has_room = self._patient_bytes < self._merge_bytes or not self._patient_bytes
        return stream, block, receipts

    def is_pressed(self, waited_ns: int) -> bool:
        """Whether shedding is near, given how long the last message waited."""
        unprotected = self.bytes - self._patient_bytes
        return 4 * unprotected > self._max_bytes or 4 * waited_ns > self._max_delay_ns

    def shed_all(self) -> None:
        while self.turns:
            stream = self.turns.popleft()
            while stream.waiting:
                self._shed(stream)

    def _make_room(self) -> None:
        while self.bytes > self._max_bytes:
            spare = list(filter(_has_spare, self.turns))
            if not spare:
                self.has_room = False
                return
            self._shed(max(spare, key=lambda stream: stream.waiting_bytes))

    def _shed(self, stream: "Stream") -> None:
        stream.count_shed(self._pop(stream).block.n_pulses)

    def _pop(self, stream: "Stream") -> Waiting:
        entry = stream.waiting.popleft()
        stream.waiting_bytes -= entry.size
        self.bytes -= entry.size
        if entry.patient:
            self._patient_bytes -= entry.size
        return entry


def _has_spare(stream: "Stream") -> bool:
    """A stream keeps its newest message, so that even the largest gets through."""
    return len(stream.waiting) > 1 and not stream.waiting[0].patient


def _follows(last: PulseBlock, block: PulseBlock) -> bool:
    """Whether joining the two blocks loses nothing that they say."""
    before, after = last.samples, block.samples
    if last.time_ns is None or block.time_ns is None or last.prf_hz is None:
        on_time = last.time_ns == block.time_ns and (last.time_ns is None or last.prf_hz is None)
    else:
        on_time = abs(block.time_ns - last.time_ns - len(before) * 1e9 / last.prf_hz) <= 1
    return (
        on_time
        and block.seq == last.seq + len(before)
        and after.shape[1:] == before.shape[1:]
        and after.dtype == before.dtype
        and block.scale == last.scale
        and block.db_per_count == last.db_per_count
        and block.prf_hz == last.prf_hz
        and block.range0_m == last.range0_m
        and block.range_step_m == last.range_step_m
        and (block.azimuth_deg is None) == (last.azimuth_deg is None)
    )


def _joined(blocks: list[PulseBlock]) -> PulseBlock:
    if len(blocks) == 1:
        return blocks[0]
    joined = replace(blocks[0], samples=np.concatenate([block.samples for block in blocks]))
    azimuths = [block.azimuth_deg for block in blocks if block.azimuth_deg is not None]
    if azimuths:
        joined.azimuth_deg = np.concatenate(azimuths)
    return joined
