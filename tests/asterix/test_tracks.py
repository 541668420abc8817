"""Contacts as NMEA TTM, as pynmea2 reads it, and their numbers and ends."""

import datetime
import math

import pynmea2
import pytest

from detector.output.nmea import TtmSender, ttm_sentence
from detector.output.tracks import Roster, Track, TrackNumbers
from ingest.live import open_receiver

TIME_NS = (20_000 * 86_400 + 45_296) * 10**9 + 789 * 10**6
SHIP = Track(1007, TIME_NS, 2778.0, 359.97, 7.717, 123.4, 463.0, -90.0)


def test_ttm_sentences():
    with open_receiver("udp://127.0.0.1:0") as plotter:
        plotter.settimeout(30)
        sender = TtmSender(f"udp://127.0.0.1:{plotter.getsockname()[1]}")
        sender.send("fore", [SHIP])
        sender.send("aft", [SHIP._replace(tcpa_s=math.inf)])
        sender.send("fore", [SHIP._replace(ended=True)])
        sender.close()
        ship, other, lost = (pynmea2.parse(plotter.recv(99).decode(), check=True) for _ in range(3))
    numbers = ship.distance, ship.bearing, ship.speed, ship.cog, ship.dist_cpa, ship.time_cpa
    assert list(map(float, numbers)) == [1.5, 0, 15, 123.4, 0.25, -1.5]
    assert (ship.brg_ref, ship.cog_unit, ship.dist_unit) == ("T", "T", "N")
    assert ship.timestamp == datetime.time(12, 34, 56, 780_000, datetime.UTC)
    reports = [(each.target_number, each.status) for each in (ship, other, lost)]
    assert reports == [(7, "T"), (8, "T"), (7, "L")]
    assert other.time_cpa is None


def test_the_longest_sentence_is_within_the_standard():
    assert len(ttm_sentence(999, Track(1, 0, 4e5, 300, 200, 300, 4e5, -59_000))) <= 82


def test_numbers_are_never_shared_and_come_back():
    numbers, tracks = TrackNumbers(3), [SHIP._replace(id=n) for n in (1, 4, 2, 9)]
    assert [numbers.of(track) for track in tracks * 2] == [1, 2, 0, None] * 2
    assert numbers.of(tracks[1]._replace(ended=True)) == numbers.of(tracks[3]) == 2


@pytest.mark.parametrize("scan", [360, 4096])
def test_a_contact_that_stops_coming_ends_once(scan):
    roster, ended = Roster(), []
    for turn in range(9):
        ids = [1, 2] if turn < 3 else [1]
        roster.update(SHIP._asdict() | {"id": n, "pulse": turn * scan, "missed": 0} for n in ids)
        ended += [(turn, track.id, track.ended) for track in roster.take_ended(turn * scan + 99)]
    assert ended == [(5, 2, True)]
    assert [track.id for track in roster.take_ended(None)] == [1]
    assert not roster
