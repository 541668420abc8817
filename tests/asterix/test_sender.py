"""CAT048 and CAT034 out, over UDP on loopback, as libasterix decodes them."""

import numpy as np
import pytest
from asterix import generated
from asterix.base import Bits, RawDatablock

from detector.output.asterix.reports import PolarPlot
from detector.output.asterix.sender import AsterixSender
from ingest.block import PulseBlock
from ingest.live import MAX_DATAGRAM_BYTES, open_receiver

SPECIFICATIONS = {34: generated.Cat_034_1_29, 48: generated.Cat_048_1_32}
NOON_NS = (20_000 * 86_400 + 43_200) * 10**9


@pytest.fixture
def link():
    with open_receiver("udp://127.0.0.1:0") as receiver:
        receiver.settimeout(30)
        sender = AsterixSender(f"udp://127.0.0.1:{receiver.getsockname()[1]}", sac=7, sic=42)

        def receive(category, n_records):
            records = []
            while len(records) < n_records:
                datagram = receiver.recv(MAX_DATAGRAM_BYTES)
                assert len(datagram) <= 1400
                [block] = RawDatablock.parse(Bits.from_bytes(datagram))
                assert block.get_category() == category
                records += SPECIFICATIONS[category].cv_uap.parse(block.get_raw_records())
            assert {record.get_item("010").as_uint() for record in records} == {7 * 256 + 42}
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
