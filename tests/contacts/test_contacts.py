from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from detector import Settings
from detector.pipeline.chain import Chain
from ingest.errors import InputError
from tests.contacts.voyage import (
    SCAN_S,
    SPOKES,
    by_id,
    error_m,
    follow,
    new_chain,
    place,
    straight,
    velocity,
    video,
)

BUOYS = [straight(r * np.exp(1j * k)) for k, r in enumerate(np.linspace(900, 2800, 25))]


def coast(where):
    """With rocks along its edge, and a hill behind it."""
    shore = (where.imag > 1800) & (where.imag < 2200 + 200 * np.sin(where.real / 200))
    rocks = (np.abs(where.imag - 1760) < 15) & (where.real % 400 < 50)
    return shore | rocks | (np.abs(where - 2620j) < 40)


@pytest.mark.parametrize(("start", "speed"), [(1500, 8j), (100 + 1200j, -3), (1200j, 15 - 12j)])
def test_a_lone_ship_has_one_row_a_scan_with_its_speed_and_course(start, speed):
    ship = straight(start, speed)
    (track,) = by_id(follow(video(20, [ship])))
    last = track[-1]
    assert len(track) >= 15
    assert np.abs(np.diff([each.pulse for each in track]) - SPOKES).max() < 10
    assert error_m(last, ship) < 15
    assert abs(velocity(last) - speed) < 0.5
    assert (last.moving, last.missed) == (1, 0)
    course = np.angle(1j * np.conj(speed) * np.exp(-1j * np.deg2rad(last.course_deg)), deg=True)
    assert abs(course) < 8


def test_the_id_lasts_through_missed_scans_and_a_turn():
    def ship(seconds):
        turned = np.clip((seconds - 30) * np.deg2rad(4), 0, np.pi / 2)
        radius = 8 / np.deg2rad(4)
        where = 1000 + 8j * np.minimum(seconds, 30) + radius * (1 - np.exp(-1j * turned))
        where = where + 8 * np.maximum(seconds - 52.5, 0)
        return np.where(np.isin(seconds // SCAN_S, (8, 9, 16)), np.nan, where)

    (track,) = by_id(follow(video(32, [ship])))
    assert [each.missed for each in track if each.missed] == [1, 2, 1]
    assert abs(velocity(track[-1]) - 8) < 1


def test_ships_whose_echoes_merge_as_they_cross_keep_their_ids():
    ships = [straight(1000 + 700j, 6j), straight(760 + 940j, 6)]
    tracks = by_id(follow(video(30, ships)))
    assert len(tracks) == 2
    for track in tracks:
        ship = min(ships, key=lambda ship: error_m(track[0], ship))
        assert error_m(track[-1], ship) < 15


def test_a_ship_that_stops_is_kept_and_seen_to_leave():
    def ship(seconds):
        return 900 + 5j * (np.minimum(seconds, 30) + np.maximum(seconds - 200, 0))

    (track,) = by_id(follow(video(95, [ship])))
    moving = {each.pulse // SPOKES: each.moving for each in track}
    assert [moving[scan] for scan in (11, 25, 50, 78, 92)] == [1, 0, 0, 0, 1]


@pytest.mark.parametrize("given", ["metres", "degrees"])
def test_from_a_moving_ship_buoys_lie_still_and_land_gives_no_contact(given):
    own, buoy, ship = straight(0j, 7), straight(900 + 500j), straight(1500 - 300j, -5)
    block = video(25, [buoy, ship], own, coast)
    if given == "degrees":
        block.latitude_deg, block.longitude_deg = block.own_north_m + 60, block.own_east_m / 55_800
        block.longitude_deg = (block.longitude_deg + 179.999 + 180) % 360 - 180
        block.heading_deg = 90 + 20 * np.sin(np.arange(block.n_pulses) / 2000)
        block.azimuth_deg = (block.azimuth_deg - block.heading_deg) % 360
        block.own_east_m = block.own_north_m = None
    chain = new_chain()
    still, mover = sorted(by_id(follow(block, chain=chain)), key=lambda track: track[-1].moving)
    assert not any(each.moving for each in still)
    assert error_m(still[-1], buoy) < 15
    last = mover[-1]
    assert abs(velocity(last) + 5) < 0.6
    assert (last.own_east_mps, last.own_north_mps) == pytest.approx((7, 0), abs=0.05)
    assert last.cpa_m == pytest.approx(300, abs=50)
    assert last.tcpa_s + last.pulse * SCAN_S / SPOKES == pytest.approx(1500 / 12, abs=5)
    if given == "degrees":
        assert (last.latitude_deg - 60) * 111_412 == pytest.approx(-300, abs=15)

    land = chain.land()
    squares = np.unpackbits(np.frombuffer(land["squares"], np.uint8)).reshape(land["size"], -1)
    north_m = land["north_m"] + (np.nonzero(squares)[0] + 0.5) * land["square_m"]
    assert len(north_m) * land["square_m"] ** 2 > 1e6
    assert north_m.min() == pytest.approx(1800, abs=60)


def test_wandering_bearings_do_not_set_the_buoys_moving():
    def yaw(seconds):
        return 2 * np.sin(seconds / 4) * (seconds > 15)

    late = [each for each in follow(video(40, BUOYS, yaw=yaw)) if each.pulse > 20 * SPOKES]
    assert len(by_id(late)) == len(BUOYS)
    assert not any(each.moving for each in late)
    assert np.median([min(error_m(each, buoy) for buoy in BUOYS) for each in late]) < 12


def test_side_lobes_are_no_contacts():
    ship = straight(1000 + 0j, 4)

    def turned(degrees):
        return lambda seconds: ship(seconds) * np.exp(1j * np.deg2rad(degrees))

    (track,) = by_id(follow(video(15, [turned(by) for by in (-20, -3, -1.5, 0, 1.5, 3, 20)])))
    assert error_m(track[-1], ship) < 20


@pytest.mark.parametrize("sweep", ["back and forth", "flying back", "anticlockwise"])
def test_other_ways_to_scan(sweep):
    travel = np.arange(12 * SPOKES) * 0.5
    azimuth = {
        "back and forth": 320 + np.abs(travel % 160 - 80),
        "flying back": 320 + travel % 80,
        "anticlockwise": -travel,
    }[sweep]
    ship = straight(100 + 1000j, 6 + 6j)
    (track,) = by_id(follow(video(12, [ship], azimuth=azimuth % 360)))
    assert len(track) >= (8 if sweep == "anticlockwise" else 48)
    assert not any(each.missed for each in track)
    assert abs(velocity(track[-1]) - (6 + 6j)) < 1


def test_a_stream_without_times_takes_the_scan_from_the_settings():
    block = replace(video(15, [straight(1000 + 0j, 6)]), pulse_time_ns=None)
    last = follow(block)[-1]
    assert last.time_ns is None
    assert abs(velocity(last) - 6) < 0.5


def test_neither_cuts_nor_restarts_change_the_contacts():
    block = video(12, [straight(1000 + 0j, 6j), *BUOYS[:6]], straight(0j, 5), coast)
    cuts = np.unique(np.random.default_rng(0).integers(1, block.n_pulses, 150))
    chain, contacts = new_chain(), []
    for turn, (first, last) in enumerate(pairwise([0, *cuts.tolist(), block.n_pulses])):
        chain.process(block.part(first, last))
        contacts += chain.take_contacts()
        if turn % 15 == 7:
            state, chain = chain.state(), new_chain()
            assert all(array.dtype.kind in "biuf" for array in state.values())
            chain.restore(block.n_cells, state)
    assert len(contacts) > 30
    assert contacts + follow(chain=chain) == follow(block)


def test_contacts_outlast_a_pause_a_new_numbering_and_a_new_range_scale():
    ship = straight(1000 + 0j, 5j)
    chain = new_chain()
    before = follow(video(12, [ship], land=coast), chain=chain)
    after = follow(replace(video(3, [ship], step_m=20.0, first=20), seq=0), chain=chain)
    assert len(after) == 3
    assert {each.id for each in after} == {each.id for each in before} == {1}
    assert any(chain.land()["squares"])


def test_the_map_goes_with_the_ship_and_does_not_grow():
    chain, own = new_chain(), straight(5e5 + 0j, 150)
    follow(video(4, [], own, lambda where: np.abs(where - 5e5 - 2000j) < 700), chain=chain)
    size = sum(array.nbytes for array in chain.state().values())
    assert any(chain.land()["squares"])
    follow(video(14, [], own, first=4), chain=chain)
    assert not any(chain.land()["squares"])
    assert sum(array.nbytes for array in chain.state().values()) < 1.01 * size


def test_contacts_may_be_switched_on_and_off_but_a_damaged_state_is_refused():
    block = video(5, BUOYS[:2])
    chain = new_chain()
    chain.process(block)
    state = chain.state()
    off = Chain(chain.settings, None, replace(chain.contact_settings, track_contacts=False))
    off.restore(block.n_cells, state)
    assert off.land() is None
    new_chain().restore(block.n_cells, off.state())
    for damage in ({"contacts.tracks_id": np.zeros(99, int)}, {"contacts.version": np.array(9)}):
        with pytest.raises(InputError, match="contact state"):
            chain.restore(block.n_cells, state | damage)
    assert {place(each) for each in follow(chain=chain)} == set(map(place, follow(block)))


def test_a_stream_without_azimuth_is_said_once(caplog):
    block = replace(video(1, []), azimuth_deg=None)
    chain = Chain(Settings(preset="rotating"))
    assert follow(block.part(0, 9), block.part(9), chain=chain) == []
    assert caplog.text.count("azimuth") == 1
