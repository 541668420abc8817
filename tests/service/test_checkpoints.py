import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

from bench.served import ServiceProcess
from detector import Settings
from detector.config import Config
from detector.pipeline.chain import Chain
from detector.service.checkpoints import Checkpoint, read_checkpoint, write_checkpoint
from ingest import InputError, PulseBlock

FIXTURE = Path(__file__).parent / "fixtures" / "version1.checkpoint"


@pytest.mark.parametrize("stop_at", [7, 2503])
def test_a_stop_and_start_changes_no_detection_or_plot(rig, tmp_path, stop_at):
    settings, pulses = Settings(pfa=1e-2, decimation=2), rig.clutter(3000) + (3 + 2j)
    pulses[2480:2520, 20] += 30
    messages, plots = [], []
    for part in (PulseBlock(pulses[:stop_at]), PulseBlock(pulses[stop_at:], stop_at)):
        service = rig.serve(Config.of(settings), checkpoint_dir=str(tmp_path))
        listener, plotter = rig.listen(service), rig.listen(service, kinds=["plots"])
        rig.feed(service).send(part)
        messages += rig.gather(listener, part.n_pulses)
        service.stop()
        plots += rig.column(iter(lambda each=plotter: each.receive(0.3), None), "plots")
    found, expected = Chain(settings).process(PulseBlock(pulses))
    assert rig.column(messages, "snr_db") == found.snr_db.tolist()
    assert rig.column(messages, "pulse") == found.pulse.tolist()
    assert plots == [plot.as_dict() for plot in expected] != []
    assert [message["msg_seq"] for message in messages] == [0, 1]


def test_after_kill_9_it_resumes_warm_and_counts_what_it_missed(rig, tmp_path):
    with ServiceProcess("--checkpoint-dir", tmp_path, "--checkpoint-s", 0.05) as first:
        rig.feed(first).send(rig.clutter(20_000))
        rig.until((tmp_path / "radar.checkpoint").exists)
        assert first.stop(signal.SIGKILL) == -signal.SIGKILL
    second = rig.serve(checkpoint_dir=str(tmp_path))
    listener = rig.listen(second)
    rig.feed(second).send(rig.clutter(1), seq=20_500)
    assert rig.gather(listener, 1)[0]["warm"]
    assert rig.metrics(second)["cfar_missing_pulses_total", "radar"] == 500


def test_version_1_opens(rig, tmp_path):
    shutil.copy(FIXTURE, tmp_path)
    service = rig.serve(checkpoint_dir=str(tmp_path))
    listener, feed = rig.listen(service), rig.feed(service, "version1")
    pulses = rig.clutter(20, seed=2)
    pulses[3, 25] = 20
    feed.send(pulses, seq=20_000)
    (message,) = rig.gather(listener, 20)
    assert (message["warm"], message["pulse"], message["cell"]) == (True, [20_003], [25])
    assert message["snr_db"] == pytest.approx([10 * np.log10(400 / 2)], abs=1.5)


def test_eviction_keeps_only_a_warm_streams_checkpoint(rig, tmp_path):
    service = rig.serve(checkpoint_dir=str(tmp_path), checkpoint_s=0.01, evict_s=0.2)
    feed = rig.feed(service)
    feed.send(rig.clutter(20_000), stream="warm")
    feed.send(rig.clutter(1), stream="stray")
    rig.until(lambda: rig.metrics(service)["cfar_evicted_streams_total"] == 2)
    service.stop()
    assert [path.name for path in tmp_path.iterdir()] == ["warm.checkpoint"]


def rewritten(path, **header):
    checkpoint = read_checkpoint(path)
    write_checkpoint(path, Checkpoint(checkpoint.header | header, checkpoint.state))


def pickled(path):
    checkpoint = read_checkpoint(path)
    write_checkpoint(path, Checkpoint(checkpoint.header, {"detector.x": np.array([{}])}))


@pytest.mark.parametrize(
    ("spoil", "settings", "n_cells", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-200]), {}, 40, "damaged"),
        (lambda path: path.write_bytes(b""), {}, 40, "damaged"),
        (pickled, {}, 40, "damaged"),
        (lambda path: rewritten(path, version=2), {}, 40, "version 2"),
        (lambda path: rewritten(path, sequence=None), {}, 40, "damaged"),
        (lambda path: None, {}, 41, "40 cells, not 41"),
        (lambda path: None, {"decimation": 3}, 40, "decimation"),
    ],
)
def test_an_unusable_one_is_set_aside(rig, tmp_path, caplog, spoil, settings, n_cells, cause):
    path = Path(shutil.copy(FIXTURE, tmp_path))
    spoil(path)
    before = path.read_bytes()
    service = rig.serve(Config.of(Settings(**settings)), checkpoint_dir=str(tmp_path))
    listener = rig.listen(service)
    rig.feed(service, "version1").send(rig.clutter(1, n_cells))
    assert not rig.gather(listener, 1)[0]["warm"]
    service.stop()
    (aside,) = tmp_path.glob("*.set-aside")
    assert aside.read_bytes() == before
    assert cause in caplog.text
    assert read_checkpoint(path).header["next_pulse"] == 1


def test_no_flipped_bit_is_misread(tmp_path):
    good, path = read_checkpoint(FIXTURE), tmp_path / "spoilt"
    rng, refused = np.random.default_rng(0), 0
    for _ in range(60):
        spoilt = bytearray(FIXTURE.read_bytes())
        spoilt[rng.integers(len(spoilt))] ^= 1 << rng.integers(8)
        path.write_bytes(spoilt)
        try:
            np.testing.assert_equal(tuple(read_checkpoint(path)), tuple(good))
        except InputError:
            refused += 1
    assert refused > 30


def test_a_failed_write_is_counted_and_the_service_goes_on(rig, tmp_path):
    (tmp_path / "radar.checkpoint.partial").mkdir()
    service = rig.serve(checkpoint_dir=str(tmp_path), checkpoint_s=0.01)
    listener, feed = rig.listen(service), rig.feed(service)
    feed.send(rig.clutter(5))
    rig.until(lambda: rig.metrics(service)["cfar_checkpoint_failures_total"])
    feed.send(rig.clutter(5))
    rig.gather(listener, 10)


@pytest.mark.parametrize("more_pulses", [False, True])
def test_a_folder_that_vanishes_is_made_again(rig, tmp_path, more_pulses):
    path = tmp_path / "state" / "radar.checkpoint"
    service = rig.serve(checkpoint_dir=str(path.parent), checkpoint_s=0.01)
    feed = rig.feed(service)
    feed.send(rig.clutter(5))
    rig.until(path.exists)
    shutil.rmtree(path.parent)
    if more_pulses:
        feed.send(rig.clutter(5))
        rig.until(path.exists)
    service.stop()
    assert read_checkpoint(path).header["next_pulse"] == 5 + 5 * more_pulses
    assert not service.unsaved_streams


def test_a_stop_that_loses_its_checkpoint_fails(rig, tmp_path):
    (tmp_path / "radar.checkpoint.partial").mkdir()
    with ServiceProcess("--checkpoint-dir", tmp_path) as service:
        listener = rig.listen(service)
        rig.feed(service).send(rig.clutter(5))
        rig.gather(listener, 5)
        assert service.stop() == 1
    assert service.events("checkpoint_lost")[0]["streams"] == ["radar"]
