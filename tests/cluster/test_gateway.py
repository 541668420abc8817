"""The parts of the cluster that need no Ray."""

import json
import shutil
import subprocess
import sys
from contextlib import closing
from functools import partial
from types import SimpleNamespace

import pytest
import zmq

from bench.served import get
from detector import Settings
from detector.cli.ray_session import ray_session
from detector.config import Config
from detector.config.service import ServiceSettings
from detector.service.access import Access
from detector.service.cluster.actor import Place
from detector.service.cluster.directory import Directory
from detector.service.cluster.feeds import load_feeds
from detector.service.cluster.gateway import Gateway
from detector.service.cluster.mirror import Mirror, changes_since
from detector.service.cluster.relay import Relay
from ingest.errors import InputError
from tests.deploy.tools import run, tool

# These addresses are only read, never opened.
NORTH = '[service]\ninput = "tcp://127.0.0.1:1"\n'
SOUTH = '[service]\ninput = "tcp://127.0.0.1:2"\n'


def written(folder, **texts):
    for name, text in texts.items():
        (folder / f"{name}.toml").write_text(text)
    return [folder / f"{name}.toml" for name in texts]


def test_a_feed_has_the_common_settings_under_its_own(tmp_path):
    common = Config().updated(Settings, pfa=1e-5, decimation=4)
    north = NORTH + "[detector]\npfa = 1e-3\n[streams.mast.detector]\naxis = 'range'"
    feeds = load_feeds(common, written(tmp_path, north=north, south=SOUTH))
    assert feeds["north"].get(Settings, "mast") == Settings(pfa=1e-3, decimation=4, axis="range")
    assert feeds["south"].get(Settings) == Settings(pfa=1e-5, decimation=4)
    assert not feeds["south"].streams


@pytest.mark.parametrize(
    ("south", "cause"),
    [
        ("", "needs its address"),
        (NORTH, "both have the input"),
        (SOUTH + "[streams.mast]", "both have the stream mast"),
        (SOUTH + "input_bind = true", "let the feed bind"),
        (SOUTH + "curve_key = 'own.key_secret'", "curve_key is for the whole cluster"),
        (SOUTH + "[detector]\npfaa = 0.1", "pfa"),
        ('[service]\ninput = "udp://127.0.0.1:2"', "multicast"),
        ('[service]\ninput = "ipc://south"', "would not follow"),
    ],
)
def test_a_feed_that_could_not_work_is_refused(tmp_path, south, cause):
    with pytest.raises(InputError, match=f"south.toml.*{cause}"):
        load_feeds(Config(), written(tmp_path, north=NORTH + "[streams.mast]", south=south))


def test_a_gateway_needs_a_folder_for_checkpoints():
    with pytest.raises(InputError, match="--checkpoint-dir"):
        Gateway(ServiceSettings(), {}, 1)


def test_checking_the_files_loads_neither_ray_nor_numba(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "detector.cli", "cluster", "--check"]
    done = subprocess.run(
        [*command, *written(tmp_path, north=NORTH)], capture_output=True, text=True
    )
    assert done.stdout == "north: tcp://127.0.0.1:1\n"
    assert not {"ray", "numba"} & set(done.stderr.split())


def test_the_mirror_follows_writes_and_removals_and_sends_nothing_twice(tmp_path):
    mirror, actor = Mirror(tmp_path / "gateway"), tmp_path / "actor"
    actor.mkdir()
    for name in ("kept.checkpoint", "evicted.checkpoint", "old.set-aside"):
        (mirror.folder / name).write_text(name)
    for name, content in mirror.hand_out().items():
        (actor / name).write_bytes(content)
    (actor / "evicted.checkpoint").unlink()
    (actor / "new.checkpoint").write_text("new")
    (actor / "new.checkpoint.partial").write_text("half")
    mirror.apply(changes_since(mirror.stamps, actor))
    assert {path.name: path.read_text() for path in mirror.folder.iterdir()} == {
        "kept.checkpoint": "kept.checkpoint",
        "new.checkpoint": "new",
        "old.set-aside": "old.set-aside",
    }
    assert not changes_since(mirror.stamps, actor).contents


def test_the_directory_shows_a_waiting_feed_and_a_stream_sent_twice():
    def keeper(name, place, streams, problems):
        counts = {"starts": 1, "checkpoint_failures": 0, "up": place is not None}
        return SimpleNamespace(
            name=name, place=place, streams=streams, problems=problems.copy, **counts
        )

    place = Place("127.0.0.1", 1, "tcp://127.0.0.1:1", "127.0.0.1:2")
    keepers = [keeper(name, place, {"radar": "live"}, []) for name in "ab"]
    keepers.append(keeper("c", None, {}, ["feed c waits"]))
    with closing(Directory("127.0.0.1:0", keepers, Access(ServiceSettings()))) as directory:
        routes = ["/healthz", "/readyz", "/livez", "/targets", "/metrics", "/"]
        statuses, bodies = zip(*(get(directory.address, route) for route in routes), strict=True)
    assert statuses == (503, 503, 200, 200, 200, 404)
    assert json.loads(bodies[0])["problems"] == [
        "feed c waits",
        "2 feeds send a stream named radar",
    ]
    assert [group["labels"].get("instance") for group in json.loads(bodies[3])] == [None, "a", "b"]
    assert 'cfar_cluster_feed_up{feed="c"} 0.0' in bodies[4]
    assert 'cfar_cluster_feed_checkpoint_failures_total{feed="c"}' in bodies[4]
    run(tool("promtool", "prometheus"), "check", "metrics", input=bodies[4])


def test_a_mirror_whose_folder_vanishes_is_filled_again(tmp_path):
    mirror = Mirror(tmp_path / "gateway")
    (tmp_path / "radar.checkpoint").write_text("state")
    mirror.apply(changes_since(mirror.held(), tmp_path))
    shutil.rmtree(mirror.folder)
    mirror.apply(changes_since(mirror.held(), tmp_path))
    assert (mirror.folder / "radar.checkpoint").read_text() == "state"


def test_the_relay_passes_on_a_repeated_topic_and_the_last_to_leave():
    settings = ServiceSettings(output="tcp://127.0.0.1:0")
    with zmq.Context() as context, context.socket(zmq.XPUB) as actor:
        actor.setsockopt(zmq.XPUB_VERBOSE, 1)
        actor.rcvtimeo, actor.linger = 60_000, 0
        actor.bind(settings.output)
        with closing(Relay(context, settings, Access(settings))) as relay:
            assert relay.follow("north", actor.last_endpoint.decode())
            with context.socket(zmq.SUB) as old, context.socket(zmq.SUB) as new:
                for socket in (old, new):
                    socket.subscribe(b"contacts/")
                    socket.connect(relay.address)
                    assert actor.recv() == b"\1contacts/"
            assert actor.recv() == b"\0contacts/"


def test_a_cluster_of_another_version_gets_a_message(monkeypatch):
    ray = pytest.importorskip("ray")
    theirs = {"ray_version": "1.0.0", "python_version": "3.6.0"}
    check = partial(ray._private.utils.check_version_info, theirs, "the head")
    monkeypatch.setattr(ray, "init", lambda *_, **__: check())
    with pytest.raises(InputError, match=r"same on every node.*1\.0\.0"), ray_session("auto"):
        pass
