"""The tests that start Ray. Only test_ray.py runs them, inside a network namespace."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest

from bench.served import ANY_PORT, get, scrape
from detector import Detector
from detector.service.checkpoints import read_checkpoint
from detector.service.subscriber import Subscriber
from ingest import Feed
from tests.deploy.tools import prometheus, run, until

COMMAND = [sys.executable, "-m", "detector.cli"]
HEAD, WORKER = "127.0.0.2", "127.0.0.3"
CELLS, PULSES, PATIENCE_S = 40, 4000, 120


@pytest.fixture(scope="module")
def cluster():
    own = os.readlink("/proc/self/ns/net")
    if os.environ.get("OUTER_NETWORK", own) == own:
        pytest.skip("run test_ray.py, which makes a network namespace for these")
    assert len(Path("/proc/net/route").read_text().splitlines()) <= 1, "there is a route out"
    from ray.cluster_utils import Cluster

    # Ray's defaults take longer to give a node up.
    quick = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 500}
    nodes = Cluster()
    try:
        nodes.add_node(
            node_ip_address=HEAD, num_cpus=2, include_dashboard=False, _system_config=quick
        )
        nodes.add_node(node_ip_address=WORKER, num_cpus=2)
        yield nodes
    finally:
        nodes.shutdown()


def clutter(seed, n_pulses=PULSES):
    return np.random.default_rng(seed).exponential(size=(n_pulses, CELLS)).astype(np.float32)


class Gateway:
    def __init__(self, process, log):
        self.process, self._log = process, log
        (started,) = until(lambda: self.events("gateway"))
        self.output, self.metrics = started["output"], started["metrics"]

    def events(self, name):
        text = self._log.read_text()
        assert self.process.poll() in (None, 0), text
        lines = [line for line in text.split("\n")[:-1] if line.startswith("{")]
        return [entry for entry in map(json.loads, lines) if entry.get("event") == name]

    def health(self):
        return json.loads(get(self.metrics, "/healthz")[1])

    def feed(self, name, starts=1):
        """Where the feed is, once it is up after so many starts."""

        def placed():
            self.events("placed")
            feed = self.health()["feeds"][name]
            return feed["up"] and feed["starts"] == starts and feed

        return until(placed)


@contextmanager
def gateway(cluster, folder, *flags):
    command = [*COMMAND, "cluster", *sorted(folder.glob("*.toml")), "--ray", cluster.address]
    command += ["--output", ANY_PORT, "--metrics", "127.0.0.1:0", "--log-format", "json"]
    command += ["--checkpoint-dir", folder / "state", "--pfa", "1e-3", "--silent-s", "600", *flags]
    log = folder / "gateway.log"
    with log.open("w") as file:
        process = subprocess.Popen(command, stderr=file)
    try:
        yield Gateway(process, log)
        process.terminate()
        assert process.wait(PATIENCE_S) == 0
    finally:
        process.kill()
        print(log.read_text())


class Radar:
    """A feed, a subscriber to it, and a detector that is never interrupted to compare with."""

    def __init__(self, stack, folder, name, extra="", **keys):
        self.name, self.sent, self._folder = name, 0, folder
        self._feed = stack.enter_context(Feed(ANY_PORT, name, timeout=PATIENCE_S, **keys))
        self._reference = Detector(CELLS, pfa=1e-3)
        text = f'[service]\ninput = "{self._feed.address}"\n{extra}\n[streams.{name}]\n'
        (folder / f"{name}.toml").write_text(text)

    def check(self, subscriber):
        pulses = clutter([self.sent, *self.name.encode()])
        expected = self._reference.process(pulses)
        self._feed.send(pulses)
        message = subscriber.receive(PATIENCE_S)
        assert (message["stream"], message["first_pulse"]) == (self.name, self.sent)
        assert len(expected) > 20
        assert message["pulse"] == expected.pulse.tolist()
        assert message["snr_db"] == expected.snr_db.tolist()
        self.sent += PULSES

    def is_saved(self):
        path = self._folder / "state" / self.name / f"{self.name}.checkpoint"
        return path.exists() and read_checkpoint(path).header["next_pulse"] == self.sent


def test_detect_on_the_cluster_writes_what_it_writes_here(cluster, tmp_path):
    names = [f"{seed}.npy" for seed in range(3)]
    for seed, name in enumerate(names):
        np.save(tmp_path / name, clutter(seed))
    (tmp_path / "bad.npy").write_text("not an array")
    flags = ["detect", *names, "--pfa", "1e-3"]
    run(*COMMAND, *flags, "-o", "here/{name}.csv", "--jobs", 1, cwd=tmp_path)
    command = [*COMMAND, *flags, "bad.npy", "-o", "ray/{name}.csv", "--ray", cluster.address]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert "Error: bad.npy" in done.stderr
    assert "1 of 4 files failed" in done.stderr
    here, there = (
        {path.name: path.read_text() for path in (tmp_path / where).iterdir()}
        for where in ("here", "ray")
    )
    assert here == there
    assert len(set(here.values())) == 3


def test_a_feed_that_cannot_start_ends_the_command_with_the_cause(cluster, tmp_path):
    (tmp_path / "mast.toml").write_text('[service]\ninput = "tcp://127.0.0.1"')
    command = [*COMMAND, "cluster", "mast.toml", "--ray", cluster.address, "--output", ANY_PORT]
    command += ["--metrics", "off", "--checkpoint-dir", "state"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert "Error: feed mast cannot start: cannot connect to tcp://127.0.0.1:" in done.stderr


def test_with_curve_a_stop_and_a_crash_change_no_detection(cluster, tmp_path):
    run(*COMMAND, "keygen", "service", "mast", "bridge", "stranger", cwd=tmp_path)

    def keys(name):
        return {
            "curve_key": tmp_path / f"{name}.key_secret",
            "server_key": tmp_path / "service.key",
        }

    flags = ["--curve-key", tmp_path / "service.key_secret"]
    flags += ["--allow-subscribers", tmp_path / "bridge.key"]
    with ExitStack() as stack:
        allowed = f'allow_feeds = "{tmp_path}/mast.key"'
        radar = Radar(stack, tmp_path, "mast", allowed, **keys("mast"))
        (tmp_path / "state/mast").mkdir(parents=True)
        (tmp_path / "state/mast/mast.checkpoint").write_text("damaged")
        with (
            gateway(cluster, tmp_path, *flags, "--checkpoint-s", "600") as served,
            Subscriber(served.output, **keys("bridge")) as subscriber,
            Subscriber(served.output, **keys("stranger")) as stranger,
            Subscriber(served.feed("mast")["output"], **keys("stranger")) as direct,
        ):
            assert subscriber.wait(PATIENCE_S)
            until(lambda: scrape(served.metrics)["cfar_denied_peers_total", "subscriber"])
            radar.check(subscriber)
            assert stranger.receive(0.2) is direct.receive(0.2) is None
        assert radar.is_saved()
        (aside,) = (tmp_path / "state/mast").glob("*.set-aside")
        assert aside.read_text() == "damaged"

        with (
            gateway(cluster, tmp_path, *flags, "--checkpoint-s", "0.1") as served,
            Subscriber(served.output, **keys("bridge")) as subscriber,
        ):
            assert subscriber.wait(PATIENCE_S)
            radar.check(subscriber)
            until(radar.is_saved)
            os.kill(served.feed("mast")["pid"], signal.SIGKILL)
            served.feed("mast", starts=2)
            radar.check(subscriber)


def test_a_feed_moves_warm_when_its_node_is_killed(cluster, tmp_path):
    """It comes last, since it leaves one node."""
    with ExitStack() as stack:
        radars = [Radar(stack, tmp_path, name) for name in ("north", "south")]
        served = stack.enter_context(gateway(cluster, tmp_path, "--checkpoint-s", "0.1"))
        monitor = stack.enter_context(prometheus("cluster.yml", served.metrics, tmp_path))
        by_node = {served.feed(radar.name)["node"]: radar for radar in radars}
        staying, moving = by_node[HEAD], by_node[WORKER]
        assert get(served.metrics, "/readyz")[0] == 200
        subscriber = stack.enter_context(Subscriber(served.output))
        watcher = stack.enter_context(Subscriber(served.output, moving.name, kinds=["profiles"]))
        for radar in radars:  # a stream's own status shows that its actor has the subscriptions
            with Subscriber(served.output, radar.name, kinds=["profiles"]) as probe:
                assert subscriber.wait(PATIENCE_S)
                assert probe.receive(PATIENCE_S)
        for radar in (staying, moving, moving):
            radar.check(subscriber)
        pulses = f'cfar_pulses_total{{stream="{moving.name}"}}'
        ((labels, _),) = until(lambda: monitor.query(f"{pulses} == {2 * PULSES}"))
        until(moving.is_saved)

        (worker,) = cluster.worker_nodes
        cluster.remove_node(worker, allow_graceful=False)
        staying.check(subscriber)
        assert served.feed(moving.name, starts=2)["node"] == HEAD
        moving.check(subscriber)

        assert subscriber.lost == 0
        until(lambda: watcher.receive(PATIENCE_S)["status"]["pulses"] == PULSES)
        assert until(lambda: monitor.query(f"{pulses} == {PULSES}")) == [(labels, PULSES)]
        assert labels["instance"] == moving.name
        starts = until(lambda: monitor.query("cfar_cluster_feed_starts_total > 1"))
        assert [labels["feed"] for labels, _ in starts] == [moving.name]
        assert [entry["feed"] for entry in served.events("feed_lost")] == [moving.name]
        assert served.health()["ok"]
