"""GNU Radio and CAT240 in, and ASTERIX out, through `serve`'s flags."""

import socket
import struct

import numpy as np
import pycatzao
import pytest
import zmq
from asterix import generated
from asterix.base import Bits, RawDatablock

from bench.served import ANY_PORT, ServiceProcess
from detector import Detector
from detector.config import Config
from detector.config.service import AsterixSettings, FeedSettings
from ingest import InputError

SPECIFICATIONS = {34: generated.Cat_034_1_29, 48: generated.Cat_048_1_32}


@pytest.fixture
def tracker():
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(60)

        def records():
            while True:
                [block] = RawDatablock.parse(Bits.from_bytes(udp.recv(2000)))
                category = block.get_category()
                for record in SPECIFICATIONS[category].cv_uap.parse(block.get_raw_records()):
                    yield category, record

        yield f"udp://127.0.0.1:{udp.getsockname()[1]}", records()


def position(record):
    item = record.get_item("040").variation
    rho, theta = (item.get_item(name).variation.content.as_quantity() for name in ("RHO", "THETA"))
    return rho * 1852, theta


@pytest.mark.parametrize("tags", [False, True])
def test_gnu_radio_in_and_asterix_out(rig, tracker, tags):
    url, records = tracker
    pulses = rig.clutter(3000)
    pulses[2900:2906, 30] = 100
    sink = rig.socket(zmq.XPUB)
    sink.bind(ANY_PORT)
    flags = ["--input-format", "gnuradio", "--cells", 40, "--stream", "sdr", "--range-step-m", 100]
    flags += ["--asterix-output", url, "--asterix-azimuth-deg", 45, "--asterix-sic", 9]
    flags += ["--decimation", 2, "--pfa", 1e-3, "--overload", "wait"]
    with ServiceProcess(*flags, connect=sink.last_endpoint.decode()) as service:
        listener = rig.listen(service, "sdr")
        sink.recv()
        samples = pulses.ravel()
        for start in range(0, len(samples), 777):
            head = struct.pack("<HBQQ", 0x5FF0, 1, start, 0) if tags else b""
            sink.send(head + samples[start : start + 777].tobytes())
        messages = rig.gather(listener, 3000)
    found = Detector(40, decimation=2, pfa=1e-3).process(pulses)
    assert rig.column(messages, "snr_db") == found.snr_db.tolist()
    category, record = next(records)
    assert (category, record.get_item("010").as_uint()) == (48, 9)
    assert position(record) == pytest.approx((3000, 45), abs=4)


def test_a_flowgraph_that_stops_within_a_pulse_does_not_shift_the_next(rig):
    feed = FeedSettings(input_format="gnuradio", cells=40)
    service = rig.serve(Config.of(feed), input_socket="pull")
    listener = rig.listen(service)
    for life in (1, 2):
        sink = rig.socket(zmq.PUSH)
        sink.connect(service.input_addresses[0])
        for n_samples in (200, 230):
            sink.send(rig.clutter(1, n_samples).tobytes())
        assert rig.gather(listener, 10)[0]["first_pulse"] == 0
        sink.close()
        rig.until(lambda n=life: service._loop._input._flowgraphs_ended == n)


def test_cat240_in_and_asterix_out(rig, tracker):
    url, records = tracker
    decibels = 10 * np.log10(np.abs(rig.clutter(1080, 128)) ** 2) + 35
    video = np.clip(np.round(decibels * 4), 0, 255).astype(np.uint8)
    video[899:904, 60] = 255
    flags = ["--input-format", "cat240", "--db-per-count", 0.25, "--decimation", 1]
    with (
        ServiceProcess(*flags, "--asterix-output", url, connect="udp://127.0.0.1:0") as service,
        socket.socket(type=socket.SOCK_DGRAM) as radar,
    ):
        listener, messages = rig.listen(service, "7-42"), []
        radar.connect(("127.0.0.1", int(service.input_address.rpartition(":")[2])))
        radar.send(b"\xf0\x00\x09junk")
        for spoke, cells in enumerate(video):
            edges = {"start_az": spoke % 360 + 0.25, "end_az": spoke % 360 + 0.75}
            header = pycatzao.make_video_header(**edges, cell_offset=0, cell_width=30)
            payload = pycatzao.make_video_message(cells, msg_index=spoke, header=header)
            radar.send(pycatzao.encode(payload, sac=7, sic=42))
            if spoke % 20 == 19:  # UDP cannot hold the sender back
                messages += rig.gather(listener, 20)
        assert rig.metrics(service)["cfar_rejected_messages_total", "header"] == 1
    found = Detector(128, decimation=1).process(10 ** (video * 0.025))
    assert rig.column(messages, "pulse") == found.pulse.tolist()
    norths = 0
    for category, record in records:
        assert record.get_item("010").as_uint() == 7 * 256 + 42
        if category == 48:
            break
        norths += record.get_item("000").as_uint() == 1
    assert norths == 2
    range_m, azimuth_deg = position(record)
    assert (range_m, azimuth_deg) == (pytest.approx(1800, abs=8), pytest.approx(181.5, abs=0.5))


def test_mistakes_are_named(rig):
    with pytest.raises(InputError, match="needs cells"):
        FeedSettings(input_format="gnuradio")
    with pytest.raises(InputError, match="is for input_format"):
        FeedSettings(db_per_count=0.5)
    with pytest.raises(InputError, match="needs input_format cat240"):
        rig.serve(input="udp://127.0.0.1:0")
    with pytest.raises(InputError, match="must look like udp://"):
        rig.serve(Config.of(AsterixSettings(asterix_output="127.0.0.1")))


@pytest.mark.parametrize("inputs", [["127.0.0.1"] * 2, ["0.0.0.0"]], ids=["ports", "addresses"])
def test_radars_of_one_name_at_two_destinations_stay_apart(rig, inputs):
    feed = FeedSettings(input_format="cat240")
    service = rig.serve(Config.of(feed), input=[f"udp://{host}:0" for host in inputs])
    ports = [int(address.rpartition(":")[2]) for address in service.input_addresses]
    second = ("127.0.0.1" if len(inputs) == 2 else "127.0.0.2", ports[-1])
    for name, destination in (
        ("7-42", ("127.0.0.1", ports[0])),
        ("7-42_{}_{}".format(*second), second),
    ):
        listener = rig.listen(service, name)
        with socket.socket(type=socket.SOCK_DGRAM) as radar:
            # The last spoke is short, so only the pause after it shows that it is whole.
            for index, n_cells in [(0, 40), (1, 40), (1, 40), (2, 20)]:
                edges = {"start_az": index, "end_az": index + 1}
                header = pycatzao.make_video_header(**edges, cell_offset=0, cell_width=30)
                cells = np.ones(n_cells, np.uint8)
                payload = pycatzao.make_video_message(cells, msg_index=index, header=header)
                radar.sendto(pycatzao.encode(payload, sac=7, sic=42), destination)
        rig.gather(listener, 3)
    assert rig.metrics(service)["cfar_late_records_total"] == 2


def test_a_ships_plots_go_out_from_north(rig, tracker):
    url, records = tracker
    service = rig.serve(Config.of(AsterixSettings(asterix_output=url)))
    pulses = rig.clutter(20_000)
    pulses[19_900:19_906, 30] = 100
    bow = {"azimuth_deg": np.full(20_000, 300.0), "heading_deg": np.full(20_000, 100.0)}
    rig.feed(service).send(pulses, range_step_m=100.0, **bow)
    category, record = next(records)
    assert (category, position(record)[1]) == (48, pytest.approx(40, abs=0.01))
