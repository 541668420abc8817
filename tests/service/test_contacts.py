"""The presets `rotating` and `small-targets` through a live service."""

import csv
import subprocess
import sys

import numpy as np
import pynmea2
import pytest
from asterix import generated
from asterix.base import Bits, RawDatablock

from bench.served import ServiceProcess
from detector import Detector, Settings
from detector.config import Config
from detector.config.service import AsterixSettings
from detector.pipeline.chain import Chain
from ingest.live import open_receiver
from ingest.simulate import Scene, Ship, Simulator

ROTATING = Config().updated(Settings, preset="rotating")
SCAN = 360


@pytest.fixture(scope="module")
def voyage():
    """A ship due east, sailing north at 8 m/s; and its contacts, as a file run finds them."""
    ship = Ship(cell=60, azimuth_deg=90, speed_mps=8, snr_db=28, swerling=0, length_cells=2)
    radar = {"n_cells": 128, "scan_pulses": SCAN, "prf_hz": 144.0, "beamwidth_deg": 4.0}
    scene = Scene(clutter="rayleigh", speckle_pulses=0, targets=(ship,), **radar)
    block, chain = Simulator(scene).read(14 * SCAN)[0], Chain.of(ROTATING)
    chain.process(block)
    rows = [contact.as_dict() for contact in chain.take_contacts()]
    assert len(rows) >= 6
    return block, rows


def heard(listener, count):
    rows = []
    while len(rows) < count:
        rows += listener.receive(60)["contacts"]
    return rows


def test_contacts_are_those_of_a_file_run_across_a_restart(rig, voyage, tmp_path):
    block, expected = voyage
    messages = []
    for start, stop in ((0, 9 * SCAN + 92), (9 * SCAN + 92, block.n_pulses)):
        service = rig.serve(ROTATING, checkpoint_dir=str(tmp_path))
        listener, watcher = rig.listen(service), rig.listen(service, kinds="contacts")
        feed = rig.feed(service)
        for first in range(start, stop, 50):
            feed.send(block.part(first, min(first + 50, stop)))
        rig.gather(listener, stop - start)
        rig.until(lambda s=service: rig.metrics(s)["cfar_contacts", "radar"] == 1)
        service.stop()
        messages += iter(lambda each=watcher: each.receive(0.3), None)
    assert rig.column(messages, "contacts") == expected
    assert [message["msg_seq"] for message in messages] == list(range(len(messages)))


def test_a_plotter_and_a_tracker_follow_the_ship_and_hear_of_its_end(rig, voyage):
    block, expected = voyage
    plotter, tracker = (
        rig.stack.enter_context(open_receiver("udp://127.0.0.1:0", 1 << 17)) for _ in "ab"
    )
    nmea_at, asterix_at = (f"udp://127.0.0.1:{udp.getsockname()[1]}" for udp in (plotter, tracker))
    config = ROTATING.updated(
        AsterixSettings, asterix_output=asterix_at, asterix_reports="contacts"
    )
    service = rig.serve(config, nmea_output=nmea_at)
    watcher = rig.listen(service, kinds="contacts")
    rig.feed(service).send(block)
    last = heard(watcher, len(expected))[-1]
    assert rig.metrics(service)["cfar_contact_reports_total", "radar"] == len(expected)
    service.stop()
    plotter.settimeout(60)
    tracker.settimeout(60)

    sentences = []
    while not sentences or sentences[-1].status != "L":
        sentences.append(pynmea2.parse(plotter.recv(99).decode(), check=True))
    ttm = sentences[len(expected) - 1]
    assert {each.target_number for each in sentences} == {last["id"]}
    assert float(ttm.speed) == pytest.approx(last["speed_mps"] / 0.5144, abs=0.06)
    assert float(ttm.distance) * 1852 == pytest.approx(last["range_m"], abs=1)
    assert float(ttm.bearing) == pytest.approx(last["bearing_deg"], abs=0.06)

    records = []
    while len(records) < len(expected):
        [data] = RawDatablock.parse(Bits.from_bytes(tracker.recv(2000)))
        if data.get_category() == 48:
            records += generated.Cat_048_1_32.cv_uap.parse(data.get_raw_records())
    record = records[len(expected) - 1]
    speed = record.get_item("200").variation.get_item("GSP").variation.content.as_quantity()
    assert (record.get_item("161").as_uint(), speed * 1852) == (
        last["id"],
        pytest.approx(last["speed_mps"], abs=0.06),
    )


def test_subscribe_shows_contacts(rig, voyage):
    service = rig.serve(ROTATING)
    command = [sys.executable, "-m", "detector.cli", "subscribe", service.output_address]
    command += ["--contacts", "--count", "1", "--timeout", "60"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as child:
        while not (line := child.stderr.readline()).startswith("Subscribed"):
            assert line
        rig.feed(service).send(voyage[0])
        heading, *rows = (line.split() for line in child.communicate()[0].splitlines())
    shown = dict(zip(heading, rows[-1], strict=True))
    assert float(shown["speed_mps"]) == round(voyage[1][len(rows) - 1]["speed_mps"], 1)


def test_a_replayed_recording_gives_the_contacts_of_detect(rig, recording, tmp_path):
    with np.load(recording("marine_solent.npz")) as whole:
        n_pulses = np.searchsorted(whole["scan"], 25)
        cut = {key: value if key == "range_m" else value[:n_pulses] for key, value in whole.items()}
    np.savez(path := tmp_path / "scans.npz", **cut)
    command = [sys.executable, "-m", "detector.cli"]
    detect = ["detect", path, "--preset", "rotating", "--contacts", tmp_path / "contacts.csv"]
    subprocess.run([*command, *detect], check=True)
    expected = list(csv.DictReader((tmp_path / "contacts.csv").read_text().splitlines()))
    with ServiceProcess("--preset", "rotating", "--silent-s", 2) as service:
        watcher = rig.listen(service, kinds="contacts")
        replay = ["replay", path, "--to", service.input_address, "--connect", "--flat-out"]
        subprocess.run([*command, *replay, "--block-pulses", "37"], check=True)
        rows = heard(watcher, len(expected))  # the last come when the stream falls silent
    assert len(rows) == len(expected) > 100
    for key in ("pulse", "id", "east_m", "north_m", "east_mps", "north_mps", "moving"):
        written = [float(row[key]) for row in expected]
        assert [row[key] for row in rows] == pytest.approx(written, abs=0.01), key


def test_observations_go_on_across_a_restart_and_keep_their_azimuths(rig, tmp_path):
    given = {"preset": "small-targets", "observation_pulses": 256, "pfa": 0.05}
    pulses = rig.clutter(40 * 256, 16)
    azimuths, messages = 10 + 1e-5 * np.arange(len(pulses)), []
    for start, stop in ((0, 7700), (7700, len(pulses))):
        service = rig.serve(Config().updated(Settings, **given), checkpoint_dir=str(tmp_path))
        listener, feed = rig.listen(service), rig.feed(service)
        for first in range(start, stop, 20):
            rows = slice(first, first + 20)
            feed.send(pulses[rows], seq=first, azimuth_deg=azimuths[rows])
        messages += rig.gather(listener, stop - start)
        tests = rig.metrics(service)["cfar_tests_total", "radar"]
        service.stop()
    detector = Detector(16, **given)
    found = detector.process(pulses)
    assert len(found) > 5
    assert rig.column(messages, "pulse") == found.pulse.tolist()
    assert rig.column(messages, "snr_db") == pytest.approx(found.snr_db)
    assert rig.column(messages, "azimuth_deg") == azimuths[found.pulse].tolist()
    assert tests == detector.status().tests
