"""The examples, run as a user would run them."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from bench.served import ANY_PORT, ServiceProcess, scrape
from detector.output.stonesoup import PlotReader
from detector.service.subscriber import Subscriber
from ingest import Feed, InputError
from tests.deploy.tools import lacking

ROOT = Path(__file__).parents[2]
PATIENCE_S = 120
SYSTEM_PYTHON = "/usr/bin/python3"


@pytest.fixture
def start():
    """Starts a program, and returns it with the last word of its first message."""
    with ExitStack() as stack:

        def start(*command):
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
            child = stack.enter_context(subprocess.Popen(command, **pipes))
            stack.callback(child.kill)
            return child, child.stderr.readline().split()[-1]

        yield start


def succeeds(*command):
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


def test_a_feed_and_a_subscriber_in_c(start, tmp_path):
    headers = ["-include", "zmq.h", "-include", "msgpack.h"]
    if not succeeds("cc", "-E", *headers, "-xc", os.devnull):
        lacking("a C compiler, libzmq3-dev and libmsgpack-dev")
    for name in ("feed", "subscriber"):
        source, libraries = ROOT / f"examples/{name}.c", ["-lzmq", "-lmsgpackc", "-lm"]
        subprocess.run(
            ["cc", "-Wall", "-Werror", source, "-o", tmp_path / name, *libraries], check=True
        )

    feed, address = start(tmp_path / "feed", ANY_PORT)
    feed.send_signal(signal.SIGSTOP)  # until there is someone to hear the answers
    with ServiceProcess(connect=address) as service:
        subscriber, word = start(tmp_path / "subscriber", service.output_address, "10000")
        assert word == "Subscribed"
        feed.send_signal(signal.SIGCONT)
        printed, _ = subscriber.communicate(timeout=PATIENCE_S)
        assert (feed.wait(PATIENCE_S), subscriber.returncode) == (0, 0)
    detections = {
        (int(p), int(c)): float(snr) for p, c, snr in map(str.split, printed.splitlines())
    }
    assert detections[9000, 20] == pytest.approx(30, abs=3)
    assert len(detections) < 200


@pytest.mark.parametrize("flags", ["", "--vectors", "--push", "--push --no-tags"])
def test_a_real_gnu_radio_flowgraph(start, flags):
    if not succeeds(SYSTEM_PYTHON, "-c", "import gnuradio.zeromq"):
        pytest.skip("needs GNU Radio")
    flowgraph = [SYSTEM_PYTHON, ROOT / "examples/gnuradio_flowgraph.py", "--prf-hz", "8000"]
    _, address = start(*flowgraph, "--address", "tcp://127.0.0.1:*", *flags.split())
    socket = "pull" if "--push" in flags else "sub"
    input_flags = ["--input-format", "gnuradio", "--cells", 64, "--input-socket", socket]
    with (
        ServiceProcess(*input_flags, connect=address) as service,
        Subscriber(service.output_address) as subscriber,
    ):
        echoes = []
        while len(echoes) < 5:
            found = subscriber.receive(PATIENCE_S)
            strong = np.flatnonzero(np.array(found["snr_db"]) > 22) if found["warm"] else []
            echoes += [(found["pulse"][index] % 1000, found["cell"][index]) for index in strong]
        metrics = scrape(service.metrics_address)
    assert set(echoes) == {(0, 20)}
    assert not any(value for key, value in metrics.items() if "rejected_messages_total" in key[0])


def test_stone_soup_tracks_the_simulated_boats():
    command = [sys.executable, ROOT / "examples/stonesoup_tracking.py"]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    printed = subprocess.check_output(command, env=environment, text=True)
    tracks = np.loadtxt(printed.splitlines()[1:], ndmin=2)
    on_a_boat = tracks[tracks[:, 4] < 20]
    assert sorted(on_a_boat[:, 3]) == [0, 1, 2]
    assert len(tracks) <= 4
    np.testing.assert_allclose(on_a_boat[np.argsort(on_a_boat[:, 3]), 2], [8, 6.3, 10.3], atol=1.5)


def test_stone_soup_reads_a_running_service():
    power = np.random.default_rng(0).exponential(size=(10_000, 64))
    power[9000:9005, 20] = 1000
    with (
        ServiceProcess() as service,
        Subscriber(service.output_address, kinds="plots") as subscriber,
        Feed(service.input_address, bind=False) as feed,
    ):
        assert subscriber.wait(PATIENCE_S)
        feed.send(power, time_ns=86_400 * 10**9, prf_hz=1000.0, range_step_m=50.0)
        time, [detection] = next(iter(PlotReader(subscriber, azimuth_deg=30)))
    assert (time - datetime(1970, 1, 2)).total_seconds() == pytest.approx(9.002, abs=0.002)
    east, _, north, _ = detection.measurement_model.inverse_function(detection).ravel()
    assert (east, north) == pytest.approx((500, 866), abs=1)
    with pytest.raises(InputError, match="no position"):
        list(PlotReader([{"plots": [detection.metadata]}]))
