"""`replay` and `record` over real sockets, with a real `serve`."""

import json
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from bench.served import ANY_PORT, ServiceProcess, scrape
from detector.service.subscriber import Subscriber
from ingest import Feed, PulseBlock
from ingest.files import open_recording, playback

PATIENCE_S = 120


@pytest.fixture(scope="module")
def service():
    with ServiceProcess("--pfa", 1e-3) as running:
        yield running


@contextmanager
def started(*arguments):
    """A command in its own process, and the address that ends its first line."""
    command = [sys.executable, "-m", "detector.cli", *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as child:
        try:
            yield child, child.stderr.readline().split()[-1]
        finally:
            child.kill()


def heard(subscriber, n_pulses):
    detections = []
    while n_pulses:
        message = subscriber.receive(PATIENCE_S)
        detections += zip(message["pulse"], message["cell"], message["snr_db"], strict=True)
        n_pulses -= message["n_pulses"]
    return detections


def check_replay(cli, service, path, stream, *flags, pace=("--flat-out",), missing=0):
    with open_recording(path) as recording:
        n_pulses = recording.n_pulses
    with Subscriber(service.output_address, stream) as subscriber:
        assert subscriber.wait(PATIENCE_S)
        target = ["--to", service.input_address, "--connect", "--stream", stream]
        cli.run("replay", path, *target, *pace, *flags)
        detections = heard(subscriber, n_pulses)
    assert len(detections) > 20
    assert detections == cli.detect(path, "--pfa", 1e-3, *flags)
    deadline = time.monotonic() + PATIENCE_S
    while (metrics := scrape(service.metrics_address))["cfar_pulses_total", stream] < n_pulses:
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert metrics["cfar_pulses_total", stream] == n_pulses
    assert metrics["cfar_missing_pulses_total", stream] == missing
    assert metrics["cfar_detections_total", stream] == len(detections)
    assert not any(value for key, value in metrics.items() if "rejected_messages_total" in key[0])
    return detections


@pytest.mark.parametrize("pace", ["--flat-out", "--speed=20", "--flat-out --block-pulses=1"])
def test_replay_through_the_service_equals_detect(cli, service, scans, pace):
    check_replay(cli, service, scans, f"s{len(pace)}-{pace[2]}", pace=pace.split())


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("sea_ipix40_hh.npy", []),
        ("marine_wamos_3scans.npz", []),
        ("marine_wamos_3scans.npz", ["--db-per-count", 0.01]),
    ],
)
def test_measured_sea_through_the_service_equals_detect(cli, service, recording, name, flags):
    check_replay(cli, service, recording(name), f"{name}{len(flags)}", *flags, pace=())


def test_replay_waits_for_a_receiver_that_comes_late(cli, scans, tmp_path):
    with started("replay", scans, "--to", ANY_PORT, "--flat-out") as (replay, address):
        cli.run("record", tmp_path / "a", "--input", address, "--pulses", 6000)
        assert replay.wait(PATIENCE_S) == 0
    with open_recording(scans) as sent, open_recording(tmp_path / "a") as recorded:
        np.testing.assert_array_equal(recorded.read().samples, sent.read().samples)
    result = cli.run("replay", scans, "--to", ANY_PORT, "--timeout", 0.01, status=1)
    assert "no receiver" in result.stderr


def test_times_frames_channels_and_own_position_outlive_replay_and_record(cli, tmp_path):
    cube = np.arange(6 * 8 * 2 * 5).reshape(6, 8, 2, 5) * 1j
    times = 10**18 + np.add.outer(5_000_000 * np.arange(6), 1000 * np.arange(8))
    own = {"own_east_m": np.arange(48) / 3, "own_north_m": np.arange(6), "heading_deg": 12.5}
    np.savez(path := tmp_path / "a.npz", x=cube, time_ns=times, axes="frame,pulse,rx,cell", **own)
    with started("replay", path, "--to", ANY_PORT, "--block-pulses", 5) as (replay, address):
        cli.run("record", tmp_path / "b", "--input", address, "--pulses", 48)
        assert replay.wait(PATIENCE_S) == 0
    with open_recording(path) as sent, open_recording(tmp_path / "b") as recorded:
        expected, found = sent.read(), recorded.read()
    np.testing.assert_array_equal(found.pulse_time_ns, times.ravel())
    for name in PulseBlock.__slots__:
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_recording_replays_to_the_live_detections(cli, service, scans, tmp_path, ending):
    with open_recording(scans) as recording:
        whole = replace(recording.read(), time_ns=1_700_000_000 * 10**9)
    # A gap, a repeat, and a restart that only its new session tells from a repeat.
    sessions = [[(0, 2000), (2300, 3000), (2300, 3000), (3000, 4000)], [(3000, 6000)]]
    n_pulses, path, stream = 6700, tmp_path / "a.sigmf-meta", ending.name
    with (
        started("record", path, "--input", ANY_PORT, "--input-bind") as (recorder, address),
        Subscriber(service.output_address, stream) as subscriber,
    ):
        assert subscriber.wait(PATIENCE_S)
        live, n_written = [], 0
        for spans, n_new in zip(sessions, (3700, 3000), strict=True):
            for target in (address, service.input_address):
                with Feed(target, stream, bind=False, timeout=PATIENCE_S) as feed:
                    for span in spans:
                        feed.send(whole.part(*span))
            live += heard(subscriber, n_new)
            n_written += n_new * whole.samples[0].nbytes
            data = path.with_suffix(".sigmf-data")
            while not data.exists() or data.stat().st_size < n_written:
                assert recorder.poll() is None
                time.sleep(0.02)
        recorder.send_signal(ending)
        assert recorder.wait(PATIENCE_S) == (0 if ending == signal.SIGINT else -ending)

    facts = json.loads(cli.run("info", path, "--json").stdout)
    assert (facts["n_pulses"], facts["time_ns"]) == (n_pulses, whole.time_ns)
    with open_recording(path) as recording:
        for block in recording.blocks(500):
            sent = whole.part(block.seq, block.seq + block.n_pulses)
            np.testing.assert_array_equal(block.azimuth_deg, sent.azimuth_deg)
            assert block.time_ns == sent.time_ns
    assert check_replay(cli, service, path, f"{stream}-again", missing=300) == live


def test_pace_follows_the_prf_the_gaps_and_the_clock(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(playback.time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(playback.time, "sleep", lambda seconds: clock.append(clock.pop() + seconds))

    def due(*blocks, speed=1.0):
        clock[0] = 0.0
        return [round(clock[0], 6) for _ in playback.paced(blocks, speed)]

    ten = PulseBlock(np.zeros((10, 1)), prf_hz=100.0)
    assert due(*(replace(ten, seq=seq) for seq in (0, 10, 50, 0)), speed=2) == [
        0.05,
        0.1,
        0.3,
        0.35,
    ]
    assert due(*(replace(ten, time_ns=n * 10**9) for n in (5, 7, 9000))) == [0.1, 2.1, 12.2]


def test_a_loop_goes_on_counting(tmp_path):
    np.savez(tmp_path / "a.npz", iq=np.ones((10, 2), complex), time_s=np.arange(10.0))
    with open_recording(tmp_path / "a.npz") as recording:
        blocks = playback.looped(recording, 6)
        starts = [(block.seq, block.time_ns) for block in (next(blocks) for _ in range(5))]
    assert starts == [(seq, seq * 10**9) for seq in (0, 6, 10, 16, 20)]
