import struct
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest import wire
from ingest.errors import InputError
from ingest.files import ReadOptions
from ingest.live import GnuRadioDecoder

CELLS = 12
PULSES = (np.arange(60 * CELLS) * (1 + 2j)).astype(np.complex64).reshape(-1, CELLS)
# What pmt.serialize_str of GNU Radio 3.10.5 gives for a value of each type.
VALUES = [
    bytes.fromhex(text)
    for text in (
        "00",
        "01",
        "06",
        "0200026162",
        "0300000005",
        "0d0000010000000000",
        "0b0000000000000007",
        "043ff8000000000000",
        "053ff00000000000004000000000000000",
        "070001",
        "08000000020000",
        "09070200016200090702000161030000000106",
        "0c000000020b0000000000000007043fe0000000000000",
        "0a00000000030100010203",
        "0a0300000002010000010002",
        "0a0a000000010100000000003f800000",
        "0a0b00000001010000000000000000003ff0000000000000",
    )
]
SEVEN_AND_A_HALF_SECONDS = VALUES[12]


def tagged(offset, samples, values=(), key=b"name"):
    header = struct.pack("<HBQQ", 0x5FF0, 1, offset, len(values))
    symbol = b"\x02" + len(key).to_bytes(2) + key
    tags = (struct.pack("<Q", offset) + symbol + value + b"\x01" for value in values)
    return header + b"".join(tags) + samples.tobytes()


def decoded(frames, **options):
    decoder = GnuRadioDecoder(ReadOptions(cells=CELLS, **options))
    return [message for frame in frames for message in decoder.decode([b"key", frame])]


def pulse_numbers(messages):
    """The pulses that came out, each checked against the one that went in."""
    numbers = []
    for message in messages:
        block = wire.decode(wire.encode(message)).block
        np.testing.assert_array_equal(block.linear(), PULSES[block.seq :][: block.n_pulses])
        numbers += range(block.seq, block.seq + block.n_pulses)
    return numbers


@given(st.sets(st.integers(1, PULSES.size - 1)), st.booleans())
def test_messages_may_be_cut_anywhere(cuts, tags):
    stream = PULSES.ravel()
    spans = list(pairwise([0, *sorted(cuts), stream.size]))
    frames = [tagged(a, stream[a:b], VALUES) if tags else stream[a:b].tobytes() for a, b in spans]
    assert pulse_numbers(decoded(frames)) == list(range(60))


@pytest.mark.parametrize("vector", [1, 4])
def test_a_late_start_and_a_loss_keep_pulses_aligned(vector):
    stream = PULSES.ravel()
    frames = [tagged(at // vector, stream[at : at + 40]) for at in range(40, 720, 40) if at != 400]
    assert pulse_numbers(decoded(frames)) == [*range(4, 33), *range(37, 60)]


def test_interleaved_shorts_are_counted_as_the_flowgraph_counts_them():
    shorts = PULSES.view(np.float32).astype("<i2").ravel()
    frames = [tagged(at, shorts[at : at + 45]) for at in range(45, shorts.size, 45)]
    assert pulse_numbers(decoded(frames, dtype="ci16_le")) == list(range(2, 60))


def test_a_restarted_flowgraph_is_a_new_session():
    frames = [tagged(0, PULSES[:2]), tagged(24, PULSES[2:4]), tagged(0, PULSES[:2])]
    assert [(m.block.seq, m.session) for m in decoded(frames)] == [(0, 0), (2, 0), (0, 1)]


def test_rx_time_dates_the_pulses():
    frames = [
        tagged(0, PULSES[:2], [SEVEN_AND_A_HALF_SECONDS], b"rx_time"),
        tagged(24, PULSES[2:4]),
    ]
    times = [message.block.time_ns for message in decoded(frames, prf_hz=100.0)]
    assert times == [7_500_000_000, 7_520_000_000]
    frames.append(tagged(CELLS << 58, PULSES[:2]))  # found by fuzzing
    assert decoded(frames, prf_hz=100.0)[2].block.time_ns is None


def test_samples_that_begin_like_a_header_are_samples():
    frames = [bytes(CELLS), b"\xf0\x5f\x01" + bytes(2 * CELLS - 3)]
    assert decoded(frames, dtype="ru8")[1].block.samples[0, 0] == 0xF0


def test_limits_and_options():
    with pytest.raises(InputError, match="--cells"):
        GnuRadioDecoder(ReadOptions())
    with pytest.raises(wire.Rejected, match="over 262,144 values"):
        decoded([tagged(0, PULSES, [b"\x08\xff\xff\xff\xff"])])
    with pytest.raises(wire.Rejected, match="truncated"):
        decoded([tagged(0, PULSES, [b"\x0a\x0b\xff\xff\xff\xff\x01\x00"])])


@given(
    st.lists(
        st.binary(max_size=80)
        | st.builds(
            lambda offset, n_tags, rest: struct.pack("<HBQQ", 0x5FF0, 1, offset, n_tags) + rest,
            st.integers(0, 20) | st.integers(0, 2**64 - 1),
            st.integers(0, 2),
            st.lists(st.sampled_from(VALUES) | st.binary(max_size=9)).map(b"".join),
        )
    )
)
def test_any_bytes_give_valid_pulses_or_a_rejection(frames):
    decoder = GnuRadioDecoder(ReadOptions(cells=2, dtype="ru8", prf_hz=1.0))
    for frame in frames:
        try:
            messages = decoder.decode([frame])
        except wire.Rejected:
            continue
        assert all(wire.decode(wire.encode(message)).block.n_cells == 2 for message in messages)


def with_tags(offset, samples, tags):
    """`tags` are (offset, key, serialised value)."""
    parts = (
        struct.pack("<Q", at) + b"\x02" + len(key).to_bytes(2) + key + value + b"\x02\x00\x03sdr"
        for at, key, value in tags
    )
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, len(tags)) + b"".join(parts) + samples.tobytes()


def received(kept, rate_hz, with_rate=False, per_message=50):
    """What a receiver delivers of the stream's samples `kept`, tagging each new stretch."""
    tags = []
    for at in [0, *(np.flatnonzero(np.diff(kept) != 1) + 1).tolist()]:
        whole, fraction = divmod(kept[at] / rate_hz, 1)
        time = struct.pack(">BIBQBd", 12, 2, 11, 1_700_000_000 + int(whole), 4, fraction)
        tags += [(at, b"rx_time", time)]
        tags += [(at, b"rx_rate", struct.pack(">Bd", 4, rate_hz))] * with_rate
    for at in range(0, len(kept), per_message):
        own = [tag for tag in tags if at <= tag[0] < at + per_message]
        yield with_tags(at, PULSES.ravel()[kept[at : at + per_message]], own)


@pytest.mark.parametrize(("prf_hz", "with_rate"), [(100.0, False), (100.09, True), (None, True)])
@pytest.mark.parametrize("lost", [[(100, 117)], [(120, 121)], [(205, 263), (270, 400), (611, 635)]])
def test_an_overflow_is_a_gap_and_shifts_no_cell(prf_hz, with_rate, lost):
    kept = np.setdiff1d(np.arange(PULSES.size), np.concatenate([np.arange(*s) for s in lost]))
    messages = decoded(received(kept, 100.0 * CELLS, with_rate), prf_hz=prf_hz)
    whole = np.flatnonzero(np.bincount(kept // CELLS) == CELLS)
    assert pulse_numbers(messages) == whole.tolist()
    for block in (message.block for message in messages if prf_hz):
        assert abs(block.time_ns - 17 * 10**17 - block.seq * 10**7) <= 1


def test_an_overflow_that_cannot_be_measured_is_reported(caplog):
    decoded(received(np.r_[:100, 117:300], 1200.0))
    assert "give --prf-hz" in caplog.text


def test_a_receiver_that_tags_every_pulse_may_pause_as_it_likes():
    times = (struct.pack(">BIBQBd", 12, 2, 11, 5, 4, n * 0.0137) for n in range(60))
    frames = [
        with_tags(n * CELLS, PULSES[n], [(n * CELLS, b"rx_time", t)]) for n, t in enumerate(times)
    ]
    assert pulse_numbers(decoded(frames, prf_hz=100.0)) == list(range(60))


@pytest.mark.parametrize("width", [">f4", ">f8"], ids=["3.10", "3.8"])
@pytest.mark.parametrize(("kind", "numbers"), [(8, 1), (10, 2)], ids=["f32", "c32"])
@given(values=st.lists(st.floats(width=32) | st.just(0.0), max_size=6))
def test_vector_tags_of_either_width(width, kind, numbers, values):
    vector = struct.pack(">BBIBx", 10, kind, len(values), 1)
    vector += np.repeat(np.float32(values), numbers).astype(width).tobytes()
    frames = [
        tagged(0, PULSES[:3], [vector, vector]),
        with_tags(36, PULSES[3:5], [(36, b"k", vector)]),
    ]
    assert pulse_numbers(decoded(frames)) == list(range(5))
