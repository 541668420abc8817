import numpy as np
import pytest

from detector.config.service import ServiceSettings
from detector.service.backlog import Backlog, Queue
from ingest import PulseBlock
from ingest.block import PER_PULSE


def block(seq, n_cells=250, dtype=np.float32, **fields):
    return PulseBlock(np.full((2, n_cells), seq, dtype), seq, **fields)


def test_consecutive_messages_are_joined():
    backlog, queue = Backlog(ServiceSettings()), Queue()
    for seq in (0, 2, 4):
        fields = {"time_ns": seq * 10**6, "prf_hz": 1e3, "azimuth_deg": seq + np.arange(2.0)}
        backlog.put(queue, block(seq, **fields), seq, False)
    _, joined, receipts = backlog.take(0)
    assert joined.samples[:, 0].tolist() == [0, 0, 2, 2, 4, 4]
    assert joined.azimuth_deg.tolist() == [0, 1, 2, 3, 4, 5]
    assert (backlog.is_pressed(10**6), backlog.is_pressed(10**9)) == (False, True)
    assert (joined.time_ns, receipts, backlog.bytes) == (0, [0, 2, 4], 0)


def test_large_messages_share_a_turn_without_being_copied():
    backlog, queue, room, turns = Backlog(ServiceSettings(merge_bytes=500_000)), Queue(), [], []
    blocks = {seq: block(seq, n_cells=25_000) for seq in (0, 2, 4, 6, 10, 12)}  # 200 kB each
    for seq, each in blocks.items():
        backlog.put(queue, each, seq, True)
        room.append(backlog.has_room)
    while backlog.turns:
        _, first, receipts = backlog.take(0)
        turn = [(first, receipts), *backlog.take_following(queue, first)]
        assert all(taken is blocks[seq] for taken, (seq,) in turn)
        turns.append([taken.seq for taken, _ in turn])
    assert room == [True, True, False, False, False, False]
    assert turns == [[0, 2, 4], [6], [10, 12]]
    assert (backlog.bytes, backlog.has_room) == (0, True)


def test_joining_keeps_all_that_the_blocks_say():
    backlog, queue = Backlog(ServiceSettings()), Queue()
    values = {name: np.arange(6) ** 2 + index for index, name in enumerate(PER_PULSE)}
    whole = PulseBlock(np.ones((6, 8)), n_channels=2, frame_pulses=3, **values)
    for start in (0, 2, 4):
        backlog.put(queue, whole.part(start, start + 2), 0, False)
    joined = backlog.take(0)[1]
    assert (joined.n_channels, joined.frame_pulses) == (2, 3)
    np.testing.assert_equal({name: getattr(joined, name) for name in PER_PULSE}, values)


@pytest.mark.parametrize(
    "second",
    [
        block(3),
        block(2, n_cells=9),
        block(2, dtype=np.uint8),
        block(2, scale="amplitude"),
        block(2, prf_hz=5.0),
        block(2, time_ns=5),
        block(2, range0_m=1.0),
        block(2, azimuth_deg=np.zeros(2)),
        block(2, heading_deg=np.zeros(2)),
        block(2, pulse_time_ns=np.arange(2)),
        block(2, n_channels=2),
        block(2, frame_pulses=2),
    ],
)
def test_messages_that_differ_are_not(second):
    backlog, queue = Backlog(ServiceSettings()), Queue()
    backlog.put(queue, block(0), 0, False)
    backlog.put(queue, second, 0, False)
    assert backlog.take(0)[1].n_pulses == 2
    assert backlog.take(0)[1] is second


def test_the_heavy_stream_is_shed_oldest_first_and_turns_alternate():
    backlog = Backlog(ServiceSettings(queue_bytes=1 << 16, merge_bytes=0))
    light, heavy = Queue(), Queue()
    for queue, count in ((light, 3), (heavy, 100)):
        for index in range(count):
            backlog.put(queue, block(2 * index), 0, False)
            assert backlog.bytes <= 1 << 16
    assert backlog.is_pressed(0)
    assert (light.shed, heavy.shed + 2 * len(heavy.waiting)) == (0, 200)
    assert [backlog.take(0)[1].seq for _ in range(4)] == [0, heavy.shed, 2, heavy.shed + 2]


@pytest.mark.parametrize(("patient", "first"), [(False, 6), (True, 0)])
def test_old_messages_are_shed_unless_their_feed_is_patient(patient, first):
    backlog, queue = Backlog(ServiceSettings(max_delay_s=1.5, merge_bytes=10_000)), Queue()
    for second in range(5):
        backlog.put(queue, block(2 * second), second * 10**9, patient)
    assert backlog.has_room != patient
    assert backlog.take(4 * 10**9)[1].seq == queue.shed == first
    assert backlog.has_room
