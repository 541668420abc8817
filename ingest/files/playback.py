"""A recording as a live feed: at its own pace, and again and again."""

import time
from collections.abc import Iterable, Iterator

from ingest.block import PulseBlock
from ingest.files.recording import Recording

_LONGEST_PAUSE_S = 10.0  # a clock that was set while recording must not stall the replay


def looped(recording: Recording, block_pulses: int | None) -> Iterator[PulseBlock]:
    """The recording without end. Pulse numbers and times go on rising from pass to pass."""
    next_seq, next_ns = None, None
    while True:
        for index, block in enumerate(recording.blocks(block_pulses)):
            if index == 0:
                seq_shift = 0 if next_seq is None else max(0, next_seq - block.seq)
                time_shift = next_ns - block.time_ns if next_ns and block.time_ns is not None else 0
            block.seq += seq_shift
            next_seq = block.seq + block.n_pulses
            if block.time_ns is not None:
                block.time_ns += time_shift
                next_ns = block.time_ns + round(_duration_s(block) * 1e9)
            yield block


def paced(blocks: Iterable[PulseBlock], speed: float = 1.0) -> Iterator[PulseBlock]:
    """Each block when its last pulse is due, by its time or else by its number and the PRF."""
    started, offset_s, previous = time.monotonic(), 0.0, None
    for block in blocks:
        if previous is not None:
            offset_s += _interval_s(previous, block)
        due = started + (offset_s + _duration_s(block)) / speed
        time.sleep(max(0.0, due - time.monotonic()))
        previous = block
        yield block


def _duration_s(block: PulseBlock) -> float:
    return block.n_pulses / block.prf_hz if block.prf_hz else 0.0


def _interval_s(earlier: PulseBlock, later: PulseBlock) -> float:
    if earlier.time_ns is not None and later.time_ns is not None:
        interval = (later.time_ns - earlier.time_ns) / 1e9
    else:
        interval = (later.seq - earlier.seq) / earlier.prf_hz if earlier.prf_hz else 0.0
    duration = _duration_s(earlier)
    return duration if interval < 0 else min(interval, duration + _LONGEST_PAUSE_S)
