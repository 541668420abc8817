"""Empty spokes, two videos at once, pauses, and captures of several feeds or interfaces."""

import socket
import struct
from collections import defaultdict

import dpkt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest.errors import InputError
from ingest.files import ReadOptions, open_recording
from ingest.live import Cat240Decoder, open_receiver

NEAR, FAR = 50, 100  # ns a cell


def block(index, spoke, cell_ns=NEAR, n_cells=8, first_cell=0, time_s=None):
    """A data block of one record, whose cells hold the number of its spoke."""
    fspec = 0xEBC0 if time_s is None else 0xEBC8
    azimuth = 32 * spoke % 65_536
    body = struct.pack(">HBBBIHHII", fspec, 7, 42, 2, index, azimuth, azimuth, first_cell, cell_ns)
    body += struct.pack(">BBHxHB", 0, 4, n_cells, n_cells, n_cells // 4)
    body += bytes([spoke % 256] * n_cells)
    body += b"" if time_s is None else int(time_s * 128).to_bytes(3)
    return b"\xf0" + (3 + len(body)).to_bytes(2) + body


def rows(blocks):
    """(seq, spoke, cell size in ns) of each pulse."""
    return [
        (each.seq + row, int(samples[0]), round(each.range_step_m / 0.149896))
        for each in blocks
        for row, samples in enumerate(each.samples)
    ]


@pytest.fixture(params=["live", "file"])
def streams(request, tmp_path):
    """From data blocks to each stream's rows."""

    def live(blocks):
        decoder, found = Cat240Decoder(), defaultdict(list)
        for message in [m for each in blocks for m in decoder.decode([each])] + decoder.flush():
            found[message.stream] += rows([message.block])
        return found

    def file(blocks):
        (tmp_path / "video.ast").write_bytes(b"".join(blocks))
        found = {}
        for name in live(blocks):
            with open_recording(tmp_path / "video.ast", ReadOptions(variable=name)) as recording:
                found[name] = rows(recording.blocks())
        return found

    return live if request.param == "live" else file


@pytest.mark.parametrize("empty", [range(1, 60, 2), range(20, 45), range(5)])
def test_spokes_without_cells_are_no_loss(streams, empty):
    blocks = [block(n, n, n_cells=0 if n in empty else 4 if n % 3 else 8) for n in range(60)]
    kept = [n for n in range(60) if n not in empty]
    assert streams(blocks) == {"7-42": [(seq, n, NEAR) for seq, n in enumerate(kept)]}


def test_a_loss_after_a_blanked_sector_is_still_a_gap(streams):
    blocks = [block(n, n, n_cells=0 if 5 <= n < 8 else 8) for n in range(20) if not 12 <= n < 15]
    assert [seq for seq, _, _ in streams(blocks)["7-42"]] == [*range(9), *range(12, 17)]


@pytest.mark.parametrize("burst", [1, 3, 30])
@pytest.mark.parametrize("far_counter", [None, 0, 5000], ids=["shared", "equal", "apart"])
def test_two_cell_sizes_are_two_videos(streams, burst, far_counter):
    order = [
        (size, start + n)
        for start in range(0, 90, burst)
        for size in (NEAR, FAR)
        for n in range(burst)
    ]
    blocks = [
        block(place if far_counter is None else n + far_counter * (size == FAR), n, size)
        for place, (size, n) in enumerate(order)
    ]
    assert streams(blocks) == {
        "7-42": [(n, n, NEAR) for n in range(90)],
        "7-42.2": [(n, n, FAR) for n in range(90)],
    }


def test_a_loss_is_a_gap_only_in_its_own_video(streams):
    lost = {(FAR, 10), (NEAR, 20), (FAR, 30), (NEAR, 30), (FAR, 31), (NEAR, 31)}
    sent = [(size, n) for n in range(40) for size in (FAR, NEAR)]
    found = streams([block(i, n, size) for i, (size, n) in enumerate(sent) if sent[i] not in lost])
    for name, size in (("7-42", NEAR), ("7-42.2", FAR)):
        assert found[name] == [(n, n, size) for n in range(40) if (size, n) not in lost]


@pytest.mark.parametrize("first_change", [1, 20])
def test_a_change_of_range_scale_stays_one_video(streams, first_change):
    sizes = [NEAR] * first_change + [FAR] * 20 + [NEAR] * 20
    blocks = [block(n, n, size) for n, size in enumerate(sizes)]
    assert streams(blocks) == {"7-42": [(n, n, size) for n, size in enumerate(sizes)]}


@settings(max_examples=50)
@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 6), st.sampled_from([0, 4, 8]))))
def test_any_mixture_gives_rising_numbers_in_a_few_streams(mixture):
    decoder, index, last = Cat240Decoder(), 100, {}
    for spoke, (step, size, n_cells) in enumerate(mixture):
        index = max(index + step - 2, 0)
        for message in decoder.decode([block(index, spoke, size, n_cells)]):
            assert message.block.seq > last.get(message.stream, -1)
            last[message.stream] = message.block.seq
    assert len(last) <= 4


def test_late_records_are_counted(tmp_path):
    blocks = [block(n, n) for n in [0, 1, 2, 2, 4, 3, 5]]
    decoder = Cat240Decoder()
    decoder.decode(blocks)
    (tmp_path / "a.ast").write_bytes(b"".join(blocks))
    with open_recording(tmp_path / "a.ast") as recording:
        assert "2 records came late or twice, and were left out" in recording.warnings
    assert decoder.late_records == 2


@pytest.mark.parametrize("prf_hz", [300, 1000, 4000])
def test_pauses_keep_their_time_and_leave_the_prf_alone(tmp_path, prf_hz):
    times = 100 + np.arange(900) / prf_hz + np.repeat([0, 10, 10.7], 300)
    (tmp_path / "a.ast").write_bytes(b"".join(block(n, n, time_s=t) for n, t in enumerate(times)))
    with open_recording(tmp_path / "a.ast") as recording:
        assert recording.prf_hz == pytest.approx(prf_hz, rel=0.02)
        np.testing.assert_allclose(recording.read().times_ns() / 1e9, times, atol=1 / 127)


def ip_packet(payload, address="127.0.0.2"):
    udp = dpkt.udp.UDP(dport=4000, ulen=8 + len(payload), data=payload)
    return dpkt.ip.IP(p=17, dst=socket.inet_aton(address), data=udp)


def write_pcap(path, packets, snap=None):
    with path.open("wb") as file:
        capture = dpkt.pcap.Writer(file)
        for n, packet in enumerate(packets):
            capture.writepkt(bytes(dpkt.ethernet.Ethernet(data=packet))[:snap], 1e9 + n / 1000)


def test_two_destinations_on_one_port_are_two_feeds(tmp_path):
    feeds = {"127.0.0.2": 0, "127.0.0.3": 100}
    packets = [ip_packet(block(n + k, n + k), to) for n in range(20) for to, k in feeds.items()]
    write_pcap(path := tmp_path / "a.pcap", packets)
    with pytest.raises(InputError, match=r"--variable NAME, from: 127.0.0.2, 127.0.0.3"):
        open_recording(path)
    for address, first in feeds.items():
        with open_recording(path, ReadOptions(variable=address, scale="power")) as recording:
            assert rows(recording.blocks()) == [(n, first + n, NEAR) for n in range(20)]
            assert not recording.warnings


def test_a_short_snap_length_is_named(tmp_path):
    packets = [ip_packet(block(n, n, n_cells=40 if n == 5 else 8)) for n in range(9)]
    write_pcap(path := tmp_path / "a.pcap", packets, snap=60)
    with pytest.raises(InputError, match="snap length cut 9 packets"):
        open_recording(path)
    write_pcap(path, packets, snap=100)
    with open_recording(path) as recording:
        assert recording.n_pulses == 8
        assert any("snap length cut 1 packets" in text for text in recording.warnings)


def test_each_interface_has_its_own_link_type_and_clock(tmp_path):
    def framed(order, kind, body):
        body += bytes(-len(body) % 4)
        length = struct.pack(f"{order}I", 12 + len(body))
        return struct.pack(f"{order}I", kind) + length + body + length

    # Link type, its header, and the clock's if_tsresol with its ticks a second.
    links = [(147, b"", 6, 10**6), (1, bytes(12) + b"\x08\x00", 9, 10**9), (101, b"", 0x8A, 1024)]
    data = b""
    for order, spokes in (("<", range(10)), (">", range(10, 20))):
        data += framed(order, 0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))
        links.reverse()
        for link_type, _, code, _ in links:
            data += framed(order, 1, struct.pack(f"{order}H2xIHHB7x", link_type, 0, 9, 1, code))
        for n in spokes:
            interface = [i for i, link in enumerate(links) if link[0] != 147][n % 2]
            frame = links[interface][1] + bytes(ip_packet(block(n, n)))
            ticks = divmod((8 * 10**9 + n) * links[interface][3] // 8, 1 << 32)
            head = struct.pack(f"{order}5I", interface, *ticks, len(frame), len(frame))
            data += framed(order, 6, head + frame)
    (tmp_path / "a.pcapng").write_bytes(data)
    with open_recording(tmp_path / "a.pcapng") as recording:
        assert rows(recording.blocks()) == [(n, n, NEAR) for n in range(20)]
        assert (recording.time_ns, recording.prf_hz) == (10**18, pytest.approx(8))


def test_a_smaller_receive_buffer_than_asked_for_is_reported(caplog):
    open_receiver("udp://127.0.0.1:0", 8192).close()
    assert not caplog.records
    open_receiver("udp://127.0.0.1:0", 2**31 - 1).close()
    assert "not the 2,147,483,647 asked for" in caplog.text
