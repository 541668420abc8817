"""CAT240 in: decoded live, over UDP on loopback, and from files and captures."""

import select
import struct
import zlib

import dpkt
import numpy as np
import pycatzao
import pytest
from asterix import generated
from hypothesis import given
from hypothesis import strategies as st

from ingest import wire
from ingest.errors import InputError
from ingest.files import ReadOptions, open_recording
from ingest.live import MAX_DATAGRAM_BYTES, Cat240Decoder, open_receiver
from ingest.live.udp import open_sender


def decoded(datagrams, **options):
    decoder = Cat240Decoder(ReadOptions(**options))
    messages = [message for datagram in datagrams for message in decoder.decode([datagram])]
    return [wire.decode(wire.encode(message)).block for message in messages]


def spoke_numbers(blocks, radar):
    """The spokes that came out, each checked against the one that went in."""
    numbers = []
    for block in blocks:
        rows = slice(block.seq, block.seq + block.n_pulses)
        np.testing.assert_array_equal(block.samples, radar.video[rows])
        np.testing.assert_allclose(block.azimuth_deg, radar.azimuth_deg[rows], atol=0.006)
        numbers += range(rows.start, rows.stop)
    return numbers


def record(index, resolution, n_cells, video, flags=0):
    """One record, for what pycatzao cannot encode."""
    padded = video + bytes(-len(video) % 4)
    head = struct.pack(">HBBBIHHII", 0xEBC0, 1, 2, 2, index, index * 9, index * 9 + 9, 0, 50)
    sizes = struct.pack(">BBH", flags, resolution, len(video)) + n_cells.to_bytes(3)
    return head + sizes + bytes([len(padded) // 4]) + padded


def data_block(*records):
    return b"\xf0" + (3 + sum(map(len, records))).to_bytes(2) + b"".join(records)


@pytest.mark.parametrize("parts", [1, 3])
@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("cell_m", [7.5, 600])
def test_spokes_equal_what_was_encoded(radar, parts, compress, cell_m):
    summary = pycatzao.encode(pycatzao.make_summary("hello"), sac=7, sic=42)
    blocks = decoded([summary, *radar.messages(parts, compress, cell_m, first_index=2**32 - 9)])
    assert spoke_numbers(blocks, radar) == list(range(40))
    assert blocks[5].range_step_m == pytest.approx(cell_m, rel=1e-3)
    assert blocks[5].range0_m == pytest.approx(10 * cell_m, rel=1e-3)
    assert blocks[8].time_ns % (86_400 * 10**9) == 3600_062_500_000


@given(st.sets(st.integers(6, 116), max_size=40))
def test_a_spoke_that_lost_a_part_becomes_a_gap(radar, lost):
    kept = [message for index, message in enumerate(radar.messages(3)) if index not in lost]
    whole = sorted(set(range(40)) - {index // 3 for index in lost})
    assert spoke_numbers(decoded(kept), radar) == whole


def test_repeated_and_late_datagrams_are_not_spokes(radar):
    messages = list(radar.messages())
    order = [0, 1, 2, 2, 4, 3, 5]
    assert spoke_numbers(decoded(messages[i] for i in order), radar) == [0, 1, 2, 4, 5]


def test_joining_inside_a_spoke_does_not_change_the_shape(radar):
    blocks = decoded(list(radar.messages(3))[1:])
    assert not blocks[0].samples[0, :32].any()
    assert spoke_numbers(blocks[1:], radar) == list(range(1, 40))


def test_two_radars_are_two_streams(radar):
    decoder = Cat240Decoder()
    pairs = zip(radar.messages(), radar.messages(sic=43), strict=True)
    messages = [message for pair in pairs for message in decoder.decode([b"".join(pair)])]
    for stream in ("7-42", "7-43"):
        blocks = [message.block for message in messages if message.stream == stream]
        assert spoke_numbers(blocks, radar) == list(range(40))


@pytest.mark.parametrize(
    ("resolution", "order", "cells"),
    [
        (1, "big", [1, 0, 1, 1, 0, 1, 0, 0, 0, 0, 0]),
        (2, "big", [2, 3, 1, 0, 0]),
        (3, "big", [0xB, 4, 1]),
        (5, "big", [0xB412, 0x0001]),
        (5, "little", [0x12B4, 0x0100]),
        (6, "big", [0xB4120001]),
    ],
)
def test_cell_sizes_in_a_block_of_several_records(resolution, order, cells):
    records = [record(index, resolution, len(cells), b"\xb4\x12\x00\x01") for index in range(3)]
    blocks = decoded([data_block(*records)], video_byte_order=order)
    assert [block.samples[0].tolist() for block in blocks] == [cells] * 3


def test_a_second_encoder_agrees():
    specification = generated.Cat_240_1_3
    records = [
        specification.cv_record.create(
            {
                "010": (("SAC", 1), ("SIC", 2)),
                "000": 2,
                "020": index,
                "040": (("STARTAZ", 16384), ("ENDAZ", 16384), ("STARTRG", 4), ("CELLDUR", 100)),
                "048": (("C", 0), 0, ("RES", 3)),
                "049": (("NBVB", 3), ("NBCELLS", 5)),
                "050": [0x12345000],
            }
        )
        for index in range(2)
    ]
    block = decoded([specification.create(records).unparse().to_bytes()])[1]
    assert (block.seq, block.samples.tolist(), block.azimuth_deg[0]) == (1, [[1, 2, 3, 4, 5]], 90)
    assert block.range0_m == pytest.approx(4 * 14.99, abs=0.01)


def test_sizes_are_checked_before_inflating():
    bomb = zlib.compress(bytes(1 << 19), 9)
    with pytest.raises(wire.Rejected, match="limit is 65,536"):
        decoded([data_block(record(0, 4, 1 << 19, bomb, 0x80))])
    with pytest.raises(wire.Rejected, match="over 4,194,304 cells"):
        decoded([data_block(*(record(index, 4, 1 << 16, bomb, 0x80) for index in range(80)))])


@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 70), st.integers(0, 255))))
def test_any_damage_gives_valid_spokes_or_a_rejection(radar, changes):
    datagrams = [bytearray(message) for message in radar.messages(3, video=radar.video[:4])]
    for which, position, value in changes:
        datagrams[which][position % len(datagrams[which])] = value
    decoder = Cat240Decoder()
    for datagram in datagrams:
        try:
            messages = decoder.decode([datagram])
        except wire.Rejected:
            continue
        assert all(wire.decode(wire.encode(message)).block.n_pulses == 1 for message in messages)


@pytest.mark.parametrize("address", ["127.0.0.1:{}", "239.255.40.1:{}?interface=127.0.0.1&ttl=0"])
def test_udp_unicast_and_multicast(radar, address):
    datagrams = []
    with open_receiver("udp://" + address.format(0)) as receiver:
        sender, target = open_sender("udp://" + address.format(receiver.getsockname()[1]))
        with sender:
            for message in radar.messages():
                sender.sendto(message, target)
                assert select.select([receiver], [], [], 30)[0]
                datagrams.append(receiver.recv(MAX_DATAGRAM_BYTES))
    assert spoke_numbers(decoded(datagrams), radar) == list(range(40))


@pytest.mark.parametrize("url", ["127.0.0.1:0", "udp://127.0.0.1", "udp://127.0.0.1:0?iface=lo"])
def test_a_bad_address_is_explained(url):
    with pytest.raises(InputError, match=r"must look like|options are"):
        open_receiver(url)


def test_a_file_of_data_blocks(radar, tmp_path):
    messages = list(radar.messages(3, compress=True))
    path = tmp_path / "video.bin"
    path.write_bytes(b"".join(messages[:31] + messages[32:]))
    with open_recording(path) as recording:
        assert (recording.format, recording.shape, recording.prf_hz) == ("cat240", (39, 96), 128)
        assert spoke_numbers(recording.blocks(7), radar) == [*range(10), *range(11, 40)]
        assert "1 spokes were lost" in recording.warnings[0]
    path.write_bytes(b"".join(messages)[:-5])
    with pytest.raises(InputError, match="truncated"):
        open_recording(path)
    with open_recording(path, ReadOptions(partial=True)) as recording:
        np.testing.assert_array_equal(recording.read().samples[:, :64], radar.video[:, :64])
    path.write_bytes(b"".join([*radar.messages(sic=43), *messages]))
    with pytest.raises(InputError, match="--variable SAC-SIC, from: 7-43, 7-42"):
        open_recording(path)


def ethernet_frames(datagram, port, identification):
    """The datagram in fragments of 64 bytes, last first, on a VLAN."""
    udp = bytes(dpkt.udp.UDP(sport=9, dport=port, ulen=8 + len(datagram), data=datagram))
    for start in reversed(range(0, len(udp), 64)):
        packet = bytearray(bytes(dpkt.ip.IP(p=17, id=identification, data=udp[start : start + 64])))
        packet[6:8] = (start // 8 | (start + 64 < len(udp)) << 13).to_bytes(2)
        yield bytes(12) + b"\x81\x00\x00\x05\x08\x00" + packet


@pytest.mark.parametrize("writer", [dpkt.pcap.Writer, dpkt.pcapng.Writer])
def test_a_capture_with_fragments_and_other_traffic(radar, tmp_path, writer):
    path, midnight = tmp_path / "capture", 20_000 * 86_400
    with path.open("wb") as file:
        capture = writer(file)
        for index, message in enumerate(radar.messages()):
            for frame in [*ethernet_frames(message, 4000, index), *ethernet_frames(b"dns", 53, 0)]:
                capture.writepkt(frame, midnight + 3601)
    with open_recording(path) as recording:
        assert spoke_numbers(recording.blocks(), radar) == list(range(40))
        assert recording.time_ns == (midnight + 3600) * 10**9
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(InputError, match="truncated"):
        open_recording(path)
    with open_recording(path, ReadOptions(partial=True)) as recording:
        assert recording.n_pulses == 40
