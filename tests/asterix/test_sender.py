"""CAT048 and CAT034 out, over UDP on loopback, as libasterix decodes them."""

import numpy as np
import pytest
from asterix import generated
from asterix.base import Bits, RawDatablock

from detector.output.asterix.reports import PolarPlot
from detector.output.asterix.sender import AsterixSender
from detector.output.tracks import Track
from ingest.block import PulseBlock
from ingest.live import MAX_DATAGRAM_BYTES, open_receiver

SPECIFICATIONS = {34: generated.Cat_034_1_29, 48: generated.Cat_048_1_32}
NOON_NS = (20_000 * 86_400 + 43_200) * 10**9


@pytest.fixture
def link():
    with open_receiver("udp://127.0.0.1:0") as receiver:
        receiver.settimeout(30)
        sender = AsterixSender(f"udp://127.0.0.1:{receiver.getsockname()[1]}", sac=7, sic=42)

        def receive(category, n_records=np.inf):
            """That many records; by default, those that come before another category."""
            records = []
            while len(records) < n_records:
                datagram = receiver.recv(MAX_DATAGRAM_BYTES)
                assert len(datagram) <= 1400
                [block] = RawDatablock.parse(Bits.from_bytes(datagram))
                if n_records == np.inf and block.get_category() != category:
                    break
                assert block.get_category() == category
                records += SPECIFICATIONS[category].cv_uap.parse(block.get_raw_records())
            assert {record.get_item("010").as_uint() for record in records} <= {7 * 256 + 42}
            return records

        yield sender, receive
        sender.close()


def quantity(record, *names):
    item = record.get_item(names[0])
    for name in names[1:]:
        item = item.variation.get_item(name)
    return item.variation.content.as_quantity()


def test_plots(link):
    sender, receive = link
    plots = [PolarPlot(NOON_NS + n * 10**8, 500.0 + 97 * n, 1.8 * n, 1.5, 21.2) for n in range(200)]
    sender.send_plots([PolarPlot(NOON_NS, 5e5, 0.0), PolarPlot(NOON_NS, 1.0, np.nan), *plots])
    assert sender.unplaced_plots == 2
    for plot, record in zip(plots, receive(48, 200), strict=True):
        assert quantity(record, "040", "RHO") * 1852 == pytest.approx(plot.range_m, abs=3.7)
        assert quantity(record, "040", "THETA") == pytest.approx(plot.azimuth_deg, abs=0.003)
        seconds = 43_200 + (plot.time_ns - NOON_NS) / 1e9
        assert quantity(record, "140") == pytest.approx(seconds, abs=1 / 256)
        assert quantity(record, "130", "PRL") == pytest.approx(1.5, abs=0.03)
        assert quantity(record, "130", "PAM") == 21
        assert record.get_item("020").variation.get_item("TYP").as_uint() == 1


def test_north_and_sectors_once_a_turn_despite_jitter(link):
    sender, receive = link
    azimuth = (355 + 0.36 * np.arange(1100) + np.tile([0.3, -0.3], 550)) % 360
    block = PulseBlock(np.zeros((1100, 1)), time_ns=NOON_NS, prf_hz=400.0, azimuth_deg=azimuth)
    for start in range(0, 1100, 37):
        sender.follow_antenna(block.part(start, start + 37))
    records = receive(34, 2 + 35)
    norths = [record for record in records if record.get_item("000").as_uint() == 1]
    sectors = [quantity(record, "020") for record in records if record not in norths]
    assert sectors == [n % 32 * 11.25 for n in range(35)]
    assert quantity(norths[0], "030") == pytest.approx(43_200.035, abs=0.01)
    assert quantity(norths[1], "041") == pytest.approx(2.5, abs=0.01)


def test_tracks(link):
    sender, receive = link
    ship = Track(4096 + 77, NOON_NS, 2778.0, 301.0, 7.7, 123.4, 400.0, 60.0)
    sender.send_tracks([ship, ship._replace(coasting=True), ship._replace(ended=True)])
    records = receive(48, 3)
    for record in records:
        assert record.get_item("161").variation.get_item("TRN").as_uint() == 77
        assert quantity(record, "040", "RHO") * 1852 == pytest.approx(2778, abs=3.7)
        assert quantity(record, "040", "THETA") == pytest.approx(301, abs=0.003)
        assert quantity(record, "200", "GSP") * 1852 == pytest.approx(7.7, abs=0.06)
        assert quantity(record, "200", "HDG") == pytest.approx(123.4, abs=0.003)
        assert record.get_item("170").variation.get_item("RAD").as_uint() == 1
    assert [each.get_item("020").variation.get_item("TYP").as_uint() for each in records] == [
        1,
        0,
        0,
    ]
    assert records[2].get_item("170").variation.get_item("TRE").as_uint() == 1


TICKS = np.arange(4000)
TRIANGLE, SAWTOOTH = np.abs((TICKS + 200) % 400 - 200) / 200, TICKS % 400 / 400


@pytest.mark.parametrize(
    ("azimuth_deg", "n_norths"),
    [
        (20 + 100 * TRIANGLE, 0),
        (20 + 100 * SAWTOOTH, 0),
        (20 + 320 * TRIANGLE, 0),
        (330 + 60 * TRIANGLE, 1),  # its first sweep does cross north
        (np.random.default_rng(0).normal(0, 0.5, 4000) - 0.1, 0),
        (np.where(TICKS % 400 < 100, 20 + 0.9 * TICKS, np.nan), 9),  # three quarters are not sent
        (20 - 0.9 * TICKS, 9),  # anticlockwise, which takes a turn to tell
    ],
)
def test_only_a_turning_antenna_marks_north(link, azimuth_deg, n_norths):
    sender, receive = link
    block = PulseBlock(np.zeros((4000, 1)), 0, time_ns=NOON_NS, prf_hz=200.0)
    block.azimuth_deg = azimuth_deg % 360
    for start in range(0, 4000, 170):
        sender.follow_antenna(block.part(start, start + 170))
    sender.send_plots([PolarPlot(NOON_NS, 1.0, 1.0)])
    norths = [each for each in receive(34) if each.get_item("000").as_uint() == 1]
    assert len(norths) == n_norths
    assert all(quantity(each, "041") == pytest.approx(2, abs=0.01) for each in norths[1:])


def test_north_is_true_north_on_a_ship(link):
    sender, receive = link
    bow = {"azimuth_deg": np.arange(200.0, 300), "heading_deg": np.full(100, 90.0)}
    sender.follow_antenna(PulseBlock(np.zeros((100, 1)), time_ns=NOON_NS, prf_hz=10.0, **bow))
    (north,) = (each for each in receive(34, 10) if each.get_item("000").as_uint() == 1)
    assert quantity(north, "030") == 43_207
