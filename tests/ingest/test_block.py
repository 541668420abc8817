from dataclasses import replace

import numpy as np
import pytest

from ingest.block import PER_PULSE, PulseBlock, follows, joined


def full_block():
    values = {name: np.arange(6.0) + 10 * index for index, name in enumerate(PER_PULSE)}
    values["pulse_time_ns"] = np.array([5, 6, 7, 105, 106, 107])
    samples = np.arange(48.0).reshape(6, 8)
    return PulseBlock(samples, 3, time_ns=5, prf_hz=1e9, n_channels=2, frame_pulses=3, **values)


def test_parts_join_to_the_whole():
    block = full_block()
    head, tail = block.part(0, 4), block.part(4)
    assert (tail.seq, tail.time_ns) == (7, 106)
    assert follows(head, tail)
    assert not follows(tail, head)
    whole = joined([head, tail])
    for name in ("samples", *PER_PULSE):
        np.testing.assert_array_equal(getattr(whole, name), getattr(block, name))


@pytest.mark.parametrize(
    "change", [{"n_channels": 4}, {"frame_pulses": 2}, *({name: None} for name in PER_PULSE)]
)
def test_blocks_that_say_different_things_do_not_follow(change):
    block = full_block()
    assert not follows(block.part(0, 4), replace(block.part(4), **change))


def test_channels_lie_side_by_side():
    block = full_block()
    assert block.n_cells == 4
    assert block.linear()[1].tolist() == [[8, 9, 10, 11], [12, 13, 14, 15]]
    pairs = PulseBlock(np.arange(8, dtype=np.int16).reshape(1, 4, 2), n_channels=2)
    assert pairs.linear().tolist() == [[[1j, 2 + 3j], [4 + 5j, 6 + 7j]]]


def test_times_come_from_whatever_is_known():
    block = PulseBlock(np.ones((2, 1)), 10)
    assert block.times_ns() is None
    assert replace(block, prf_hz=1e6).times_ns().tolist() == [10_000, 11_000]
    assert replace(block, prf_hz=1e6, time_ns=7).times_ns().tolist() == [7, 1007]
    assert replace(block, time_ns=7).times_ns().tolist() == [7, 7]
    assert full_block().times_ns().tolist() == [5, 6, 7, 105, 106, 107]


def test_a_heading_turns_azimuths_into_bearings():
    block = PulseBlock(np.ones((2, 1)), azimuth_deg=np.array([10.0, 350.0]))
    assert block.bearings_deg().tolist() == [10, 350]
    assert replace(block, heading_deg=np.array([20.0, 20.0])).bearings_deg().tolist() == [30, 10]
