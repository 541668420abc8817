"""The messages that wait for the detector: bounded in bytes and in age, and fair to each stream."""

from collections import deque
from dataclasses import dataclass
from typing import Generic, TypeVar

from detector.config.service import ServiceSettings
from ingest.block import PulseBlock, follows, joined

OVERHEAD_BYTES = 1024  # about what the objects around a message's samples take
_MERGEABLE_BYTES = 128 << 10  # beyond it, copying costs more than a call saves


@dataclass(slots=True)
class Waiting:
    block: PulseBlock
    received_ns: int
    size: int
    patient: bool


class Queue:
    """One stream's messages that wait, and the count of its pulses that were shed."""

    def __init__(self) -> None:
        self.waiting: deque[Waiting] = deque()
        self.waiting_bytes = 0
        self.shed = 0

    def count_shed(self, n_pulses: int) -> None:
        self.shed += n_pulses


Received = tuple[PulseBlock, list[int]]
"""A block, and when each of the messages in it was received."""

Q = TypeVar("Q", bound=Queue)


class Backlog(Generic[Q]):
    """A queue for each stream, served in turn.

    A patient message is never shed: once enough of them wait, `has_room` is false and the input
    is left unread, which holds the sender back. Others are always taken in, and shed oldest first
    from the longest queue.
    """

    def __init__(self, settings: ServiceSettings) -> None:
        self.bytes = 0
        self.has_room = True
        self.turns: deque[Q] = deque()
        self._patient_bytes = 0
        self._max_bytes = settings.queue_bytes
        self._merge_bytes = min(settings.merge_bytes, settings.queue_bytes)
        self._max_delay_ns = round(settings.max_delay_s * 1e9)

    def put(self, stream: Q, block: PulseBlock, received_ns: int, patient: bool) -> None:
        size = block.samples.nbytes + OVERHEAD_BYTES
        if not stream.waiting:
            self.turns.append(stream)
        stream.waiting.append(Waiting(block, received_ns, size, patient))
        stream.waiting_bytes += size
        self.bytes += size
        if patient:
            self._patient_bytes += size
            self.has_room = self._patient_bytes < self._merge_bytes
        if self.bytes > self._max_bytes:
            self._make_room()

    def take(self, now_ns: int) -> tuple[Q, PulseBlock, list[int]]:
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
                and follows(blocks[-1], waiting[0].block)
            ):
                entry = self._pop(stream)
                blocks.append(entry.block)
                receipts.append(entry.received_ns)
            block = joined(blocks)
            if waiting:
                self.turns.append(stream)
        self._note_room()
        return stream, block, receipts

    def take_following(self, stream: Q, block: PulseBlock) -> list[Received]:
        """After `take`: the next messages, if they are too large to join but can share its turn."""
        waiting, total = stream.waiting, block.samples.nbytes + OVERHEAD_BYTES
        following: list[Received] = []
        while (
            waiting
            and waiting[0].size > _MERGEABLE_BYTES
            and total <= self._merge_bytes
            and follows(block, waiting[0].block)
        ):
            entry = self._pop(stream)
            block, total = entry.block, total + entry.size
            following.append((block, [entry.received_ns]))
        if following and not waiting:
            self.turns.remove(stream)
        self._note_room()
        return following

    def _note_room(self) -> None:
        self.has_room = self._patient_bytes < self._merge_bytes or not self._patient_bytes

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

    def _shed(self, stream: Q) -> None:
        stream.count_shed(self._pop(stream).block.n_pulses)

    def _pop(self, stream: Q) -> Waiting:
        entry = stream.waiting.popleft()
        stream.waiting_bytes -= entry.size
        self.bytes -= entry.size
        if entry.patient:
            self._patient_bytes -= entry.size
        return entry


def _has_spare(stream: Queue) -> bool:
    """A stream keeps its newest message, so that even the largest gets through."""
    return len(stream.waiting) > 1 and not stream.waiting[0].patient
