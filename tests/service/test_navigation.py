"""NMEA 0183 in, as pynmea2 writes it, to `serve` and `record`."""

import json
import math
import socket
import subprocess
import sys

import numpy as np
import pynmea2
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.served import ANY_PORT, get
from detector.pipeline.chain import Chain
from ingest import Feed, InputError, PulseBlock
from ingest.files import open_recording
from ingest.nmea.navigation import Navigation

SECOND = 10**9
PLACE = ("3351.000", "S", "15112.000", "E")


def line(kind, *fields, talker="GP"):
    return getattr(pynmea2, kind)(talker, kind, fields).render(newline=True).encode()


def rmc(time="120000.00", place=PLACE, knots="0.0", course="", status="A"):
    return line("RMC", time, status, *place, knots, course, "201226", "", "")


def gga(time="120000.00", place=PLACE, quality="1"):
    return line("GGA", time, *place, quality, "08", "0.9", "5.0", "M", "", "M", "", "")


def hdt(degrees):
    return line("HDT", str(degrees), "T", talker="HE")


def stamped(navigation, seconds, **fields):
    block = PulseBlock(np.ones((2, 3)), **fields)
    navigation.stamp(block, round(seconds * SECOND))
    values = block.latitude_deg, block.longitude_deg, block.heading_deg
    return [None if each is None else each[-1] for each in values]


def test_the_position_runs_on_between_fixes_and_stands_when_stale():
    navigation = Navigation(stale_s=60)
    assert stamped(navigation, 0) == [None] * 3
    for sentence in (rmc(knots="30.0", course="0.0"), hdt(274.5)):
        navigation.hear(sentence, 0)
    navigation.hear(gga(), SECOND // 2)  # the same fix again
    minute = 1 / 60  # of latitude is a mile
    assert stamped(navigation, 30) == pytest.approx([-33.85 + minute / 4, 151.2, 274.5], abs=1e-5)
    assert stamped(navigation, 600) == pytest.approx([-33.85 + minute / 2, 151.2, 274.5], abs=1e-5)
    assert navigation.ages_s(600 * SECOND) == {"position": 600, "heading": 600}


def test_gga_alone_gives_a_velocity_across_midnight_and_the_date_line():
    navigation = Navigation(stale_s=5)
    navigation.hear(gga("235959", ("6000.000", "N", "17959.985", "E")), 0)
    navigation.hear(gga("000000", ("6000.000", "N", "17959.995", "E")), SECOND)
    assert stamped(navigation, 2)[:2] == pytest.approx([60, -180 + 0.005 / 60], abs=1e-7)


def test_what_a_block_says_itself_is_kept_and_a_stabilised_radar_gets_no_heading():
    navigation = Navigation(stale_s=5, with_heading=False)
    navigation.hear(b"\\s:GP0001*5F\\" + rmc(), 0)
    navigation.hear(hdt(10), 0)
    assert stamped(navigation, 0) == [-33.85, 151.2, None]
    assert stamped(navigation, 0, own_east_m=np.ones(2), own_north_m=np.ones(2)) == [None] * 3


@pytest.mark.parametrize(
    ("sentence", "fate"),
    [
        (rmc().replace(b"3351", b"3352"), "bad"),
        (hdt(274.5)[:9], "bad"),
        (hdt("nan"), "bad"),
        (hdt(400), "bad"),
        (gga(place=("9100.000", "N", "00100.000", "E")), "bad"),
        (gga(place=("5000.000", "", "00100.000", "")), "bad"),
        (b"\xff\x00 noise", "bad"),
        (rmc(status="V"), "void"),
        (gga(quality="0"), "void"),
        (hdt(""), "void"),
        (line("DPT", "12.5", "0.0"), "other"),
        (b"$PGRMC,A,218.8,100*00", "other"),
    ],
)
def test_sentences_that_are_skipped(sentence, fate):
    navigation = Navigation(stale_s=5)
    assert bool(navigation.hear(sentence, 0)) == (fate == "bad")
    assert {name for name, count in navigation.sentences.items() if count} == {fate}
    assert stamped(navigation, 0) == [None] * 3


@settings(max_examples=200)
@given(
    st.sampled_from([rmc(knots="5", course="90"), gga(), hdt(3)]),
    st.dictionaries(st.integers(0, 13), st.text("0123456789.-eEnaifNSW", max_size=11)),
)
def test_any_fields_give_a_possible_position_or_none(sentence, changes):
    parsed, navigation = pynmea2.parse(sentence.decode()), Navigation(stale_s=5)
    parsed.data = [changes.get(index, field) for index, field in enumerate(parsed.data)]
    navigation.hear(gga("115959"), 0)
    navigation.hear(parsed.render().encode(), SECOND)
    latitude, longitude, heading = stamped(navigation, 2)
    assert abs(latitude) <= 90
    assert abs(longitude) <= 180
    assert 0 <= (heading or 0) < 360


def problems(service):
    return json.loads(get(service.metrics_address, "/healthz")[1])["problems"]


def send_to(url, *datagrams):
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        for datagram in datagrams:
            udp.sendto(datagram, ("127.0.0.1", int(url.rpartition(":")[2])))


def test_serve_stamps_what_comes_over_udp(rig, monkeypatch):
    blocks, detect = [], Chain.detect
    monkeypatch.setattr(Chain, "detect", lambda *args: blocks.append(args[1]) or detect(*args))
    service = rig.serve(nmea_input="udp://127.0.0.1:0", navigation_stale_s=600)
    assert "no own position has come" in problems(service)[0]
    assert rig.metrics(service)["cfar_nmea_age_seconds", "heading"] == math.inf
    send_to(
        service.nmea_addresses[0], b"$GPRMC,junk*00\r\n" + rmc()[:20], rmc()[20:], hdt(90).strip()
    )
    rig.until(lambda: not problems(service))
    listener = rig.listen(service)
    rig.feed(service).send(rig.clutter(2), azimuth_deg=np.array([10.0, 280.0]))
    rig.gather(listener, 2)
    assert blocks[0].bearings_deg().tolist() == [100, 10]
    assert blocks[0].latitude_deg.tolist() == [-33.85] * 2
    metrics = rig.metrics(service)
    assert [metrics["cfar_nmea_sentences_total", fate] for fate in ("used", "bad")] == [2, 1]
    assert metrics["cfar_navigation_stale", "radar"] == 0


def test_a_tcp_server_is_found_again_and_its_silence_shows(rig):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        url = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        service = rig.serve(nmea_input=url, azimuth_from="north", navigation_stale_s=0.2)
        for count in (1, 2):
            with server.accept()[0] as connection:
                connection.sendall(gga(f"12000{count}")[:30])
                connection.sendall(gga(f"12000{count}")[30:])
            rig.until(
                lambda n=count: rig.metrics(service)["cfar_nmea_sentences_total", "used"] == n
            )
        rig.until(lambda: problems(service) == ["the own position is over 0.2 s old"])


def test_a_feed_that_stops_giving_its_position_is_unhealthy(rig):
    service = rig.serve(navigation_stale_s=0.05)
    feed, watcher = rig.feed(service), rig.listen(service, kinds="profiles")
    feed.send(rig.clutter(1), own_east_m=np.zeros(1), own_north_m=np.zeros(1))
    assert watcher.receive(60)["status"]["navigation"] is None
    found = rig.until(lambda: feed.send(rig.clutter(1)) or problems(service))
    assert found == ["stream radar: the own position is over 0.05 s old"]
    assert rig.metrics(service)["cfar_navigation_stale", "radar"] == 1


def test_a_serial_port_is_no_address(rig):
    with pytest.raises(InputError, match="an NMEA input looks like"):
        rig.serve(nmea_input="COM3")


def test_record_keeps_the_position_and_heading(rig, tmp_path):
    command = [sys.executable, "-m", "detector.cli", "record", tmp_path / "trip", "--pulses", "4"]
    command += ["--input", ANY_PORT, "--input-bind", "--nmea-input", "udp://127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as child:
        try:
            pulses_at, nmea_at = child.stderr.readline().split()[-2:]
            send_to(nmea_at, rmc(), hdt(45), b"junk\r\n")
            assert "junk" in child.stderr.readline()  # so those before it were heard
            with Feed(pulses_at, bind=False, timeout=60) as feed:
                feed.send(rig.clutter(4), azimuth_deg=np.arange(4.0))
            assert child.wait(60) == 0
        finally:
            child.kill()
    with open_recording(tmp_path / "trip.sigmf-meta") as recording:
        block = recording.read()
    assert block.bearings_deg().tolist() == [45, 46, 47, 48]
    assert (block.latitude_deg[3], block.longitude_deg[3]) == (-33.85, 151.2)
