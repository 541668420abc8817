import struct

import msgpack
import numpy as np
import pytest
import sigmf.sigmffile
from hypothesis import given
from hypothesis import strategies as st

from ingest import PulseBlock, wire
from ingest.block import OWN_POSITION
from ingest.samples import SAMPLE_TYPES

TOPIC = b"pulses/north/"
HEADER = {"v": 1, "seq": 7, "n_pulses": 2, "n_cells": 3, "dtype": "ru8"}
CODES = {"f32": "f", "f64": "d", "i32": "i", "i16": "h", "u32": "I", "u16": "H", "i8": "b"}


def frames(payload=bytes(range(6)), **changes):
    return [TOPIC, msgpack.packb(HEADER | changes), payload]


@pytest.mark.parametrize("name", SAMPLE_TYPES)
def test_every_sample_type_reads_as_struct_packs_it(name):
    info = sigmf.sigmffile.dtype_info(name)
    assert SAMPLE_TYPES[name].size == info["sample_size"]
    number, _, order = name[1:].partition("_")
    values = np.arange(12 if info["is_complex"] else 6) - (0 if info["is_unsigned"] else 3)
    layout = f"{'>' if order == 'be' else '<'}{len(values)}{CODES.get(number, 'B')}"
    payload = struct.pack(layout, *values)
    scale = None if info["is_complex"] else "amplitude"
    block = wire.decode(frames(payload, dtype=name, scale=scale)).block
    expected = values[::2] + 1j * values[1::2] if info["is_complex"] else values**2
    np.testing.assert_array_equal(block.linear(), expected.reshape(2, 3))
    assert block.samples.dtype.isnative
    again = wire.decode(wire.encode(wire.Message("north", block))).block
    np.testing.assert_array_equal(again.linear(), block.linear())


def test_scales():
    counts = np.arange(6.0).reshape(2, 3)
    assert wire.decode(frames(scale="amplitude")).block.linear() == pytest.approx(counts**2)
    decibels = wire.decode(frames(scale="db", db_per_count=0.5)).block
    assert decibels.linear() == pytest.approx(10 ** (counts / 20))


def test_metadata_survives_and_unknown_keys_are_ignored():
    block = PulseBlock(np.ones((2, 3)), 9, "db", 0.1, 10**18, 1e3, -5.0, 2.5, np.array([359.5, 0]))
    topic, packed, payload = wire.encode(wire.Message("north", block, 4, True))
    packed = msgpack.packb(msgpack.unpackb(packed) | {"colour": [1], 5: None})
    got = wire.decode([topic, packed, payload])
    assert (got.stream, got.session, got.patient) == ("north", 4, True)
    for name in PulseBlock.__slots__:
        np.testing.assert_array_equal(getattr(got.block, name), getattr(block, name))


def test_times_frames_channels_and_own_position_survive():
    lists = {name: np.array([1.5, 2.5]) for name in OWN_POSITION} | {"heading_deg": np.ones(2)}
    times = np.array([10**18 + 1, 10**18 + 7])
    block = PulseBlock(
        np.ones((2, 6)),
        time_ns=10**18 + 1,
        pulse_time_ns=times,
        n_channels=2,
        frame_pulses=8,
        **lists,
    )
    message = wire.encode(wire.Message("north", block))
    header = msgpack.unpackb(message[1])
    assert (header["n_cells"], header["own_east_m"], header["heading_deg"]) == (3, 1.5, 1)
    assert "pulse_heading_deg" not in header
    got = wire.decode(message).block
    for name in PulseBlock.__slots__:
        np.testing.assert_array_equal(getattr(got, name), getattr(block, name))
    assert wire.decode(frames(own_east_m=4, own_north_m=5)).block.own_north_m.tolist() == [5, 5]


def test_a_plain_block_has_the_header_of_the_first_release():
    block = PulseBlock(np.zeros((2, 3), np.uint8), 7)
    assert msgpack.unpackb(wire.encode(wire.Message("north", block))[1]) == HEADER


def test_unaligned_samples_are_copied():
    payload = memoryview(bytearray(25))[1:]
    assert wire.decode(frames(payload, dtype="rf32_le")).block.samples.flags.aligned


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (frames()[:2], "frames"),
        ([*frames(), b""], "frames"),
        *[
            ([topic, *frames()[1:]], "topic")
            for topic in (b"pulses/a", b"pulses//", b"pulses/../", b"pulses/a b/", b"pulses/a/\n")
        ],
        ([b"pulses/" + b"a" * 65 + b"/", *frames()[1:]], "topic"),
        ([TOPIC, b"\xc1", b""], "header"),
        ([TOPIC, b"\x91" * 5000, b""], "header"),
        ([TOPIC, b"\x81\x90\x01", b""], "header"),
        ([TOPIC, msgpack.packb([1]), b""], "header"),
        ([TOPIC, bytes(wire.MAX_HEADER_BYTES + 1), b""], "too_large"),
        (frames(v=2), "version"),
        (frames(v=True), "version"),
        (frames(seq=-1), "seq"),
        (frames(seq=2**63), "seq"),
        (frames(seq=1.0), "seq"),
        (frames(n_pulses=-2, n_cells=-3), "shape"),
        (frames(b"", n_pulses=0), "shape"),
        (frames(n_cells="3"), "shape"),
        (frames(n_cells=2**40), "too_large"),
        (frames(dtype="cf32"), "dtype"),
        (frames(dtype=["ru8"]), "dtype"),
        (frames(b"12345"), "length"),
        (frames(b"\xf0" * 6, dtype="ri8"), "samples"),
        (frames(scale="volts"), "scale"),
        (frames(scale="db"), "scale"),
        (frames(scale="db", db_per_count=0), "scale"),
        (frames(bytes(12), dtype="ci8", scale="amplitude"), "scale"),
        (frames(prf_hz=float("nan")), "metadata"),
        (frames(range_step_m=0), "metadata"),
        (frames(time_ns="noon"), "metadata"),
        (frames(n_channels=0), "shape"),
        (frames(n_channels=2), "length"),
        (frames(n_channels=2**17), "too_large"),
        (frames(frame_pulses=0), "metadata"),
        *[
            (frames(pulse_time_ns=times), "metadata")
            for times in ([1], [1, -1], [1, 2**63], [1, float("nan")], ["1", "2"], [[1], [2]])
        ],
        (frames(own_east_m=1.0), "metadata"),
        (frames(latitude_deg=91, longitude_deg=0), "metadata"),
        (frames(heading_deg=float("nan")), "metadata"),
        (frames(pulse_heading_deg=[1.0]), "metadata"),
        (frames(azimuth_deg=[1.0]), "metadata"),
        (frames(azimuth_deg=[1.0, "2"]), "metadata"),
        (frames(azimuth_deg=[1.0, float("inf")]), "metadata"),
    ],
)
def test_rejections(message, reason):
    with pytest.raises(wire.Rejected) as caught:
        wire.decode(message)
    assert caught.value.reason == reason
    assert reason in wire.REASONS
    assert len(str(caught.value)) < 200


def test_a_good_message_does_not_vouch_for_one_that_only_equals_it():
    assert wire.decode(frames()).block.n_cells == 3
    with pytest.raises(wire.Rejected, match="positive integers"):
        wire.decode(frames(n_cells=3.0))
    with pytest.raises(wire.Rejected, match="over the limit"):
        wire.decode(frames(), wire.Limits(max_cells=2))


def test_a_rejection_names_the_pulses_it_cost():
    with pytest.raises(wire.Rejected) as caught:
        wire.decode(frames(b"short"))
    assert (caught.value.stream, caught.value.pulses) == ("north", range(7, 9))


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=2),
    max_leaves=3,
)
KEYS = st.sampled_from(
    [*HEADER, *PulseBlock.__slots__[2:], "pulse_heading_deg", "session", "patient"]
)


@given(st.dictionaries(KEYS, VALUES, max_size=2), st.none() | st.binary(max_size=20))
def test_any_header_gives_a_block_or_a_rejection(changes, noise):
    message = frames(**changes)
    message[1] = message[1] if noise is None else noise
    try:
        outcome = wire.decode(message).block.linear().size
    except wire.Rejected as rejected:
        outcome = rejected.reason
    assert outcome in (6, *wire.REASONS)
