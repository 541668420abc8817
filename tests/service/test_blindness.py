"""A stream in which nothing can be found must not look healthy."""

import json

import numpy as np
import pytest

from bench.served import get
from detector import Settings
from detector.config import Config
from detector.service.vigil import Vigil
from ingest import PulseBlock

SECOND = 10**9


def health(service):
    status, body = get(service.metrics_address, "/healthz")
    assert (status == 200) == json.loads(body)["ok"]
    return json.loads(body)


def blind_status(rig, watcher):
    return rig.until(
        lambda: (status := watcher.receive(60)["status"])["state"] == "blind" and status
    )


def test_pulses_that_the_detector_refuses(rig):
    service = rig.serve(Config.of(Settings(doppler_bins=8)), merge_bytes=0)
    feed, watcher = rig.feed(service), rig.listen(service, kinds="profiles")
    for _ in range(3):
        feed.send(np.ones((16, 40)))
    rig.until(lambda: rig.metrics(service).get(("cfar_rejected_pulses_total", "radar")) == 48)
    status = rig.until(lambda: (s := blind_status(rig, watcher))["rejected"] == 48 and s)
    assert "needs complex I/Q" in status["reason"]
    assert status["rejected_messages"] == 3
    assert health(service)["problems"] == [f"stream radar is blind: {status['reason']}"]
    assert rig.metrics(service)["cfar_stream_blind", "radar"] == 1
    feed.send(rig.clutter(16))
    rig.until(lambda: health(service)["ok"])


def test_a_message_that_would_need_too_much_memory(rig):
    service = rig.serve(Config.of(Settings(doppler_bins=64)))
    feed, listener = rig.feed(service), rig.listen(service)
    feed.send(np.ones((1, 1 << 18, 2), np.int8))
    assert "cells x Doppler bins x channels" in rig.until(lambda: health(service)["problems"])[0]
    feed.send(rig.clutter(64))
    rig.gather(listener, 64)
    assert rig.metrics(service)["cfar_rejected_pulses_total", "radar"] == 1
    assert rig.metrics(service)["cfar_rejected_messages_total", "too_large"] == 1
    assert health(service)["ok"]


def test_a_stream_none_of_whose_messages_can_be_read(rig):
    service = rig.serve(max_cells=39)
    feed, watcher = rig.raw_feed(service), rig.listen(service, kinds="profiles")
    feed.send_multipart(rig.frames(0))
    assert "39 cells" in blind_status(rig, watcher)["reason"]
    assert health(service)["streams"] == {"radar": "blind"}
    assert rig.metrics(service)["cfar_refused_streams"] == 1
    feed.send_multipart(rig.frames(10, n_cells=39))
    rig.until(lambda: health(service)["ok"])
    assert rig.metrics(service)["cfar_rejected_pulses_total", "radar"] == 10


def test_a_good_stream_is_blind_after_a_run_of_refusals_but_not_after_one(rig):
    service = rig.serve()
    feed, listener = rig.raw_feed(service), rig.listen(service)
    feed.send_multipart(rig.frames(0))
    rig.gather(listener, 10)
    for seq in range(10, 90, 10):
        assert seq != 20 or health(service)["ok"]
        feed.send_multipart([*rig.frames(seq)[:2], b"short"])
        rig.until(lambda n=seq: rig.metrics(service)["cfar_rejected_pulses_total", "radar"] == n)
    assert health(service)["streams"] == {"radar": "blind"}


def test_nothing_but_messages_without_a_name(rig):
    service = rig.serve()
    feed = rig.raw_feed(service)
    for _ in range(2):
        feed.send_multipart([b"pulses/", b""])
    assert "3 frames" in rig.until(lambda: health(service)["problems"])[0]
    feed.send_multipart(rig.frames(0))
    rig.until(lambda: health(service)["ok"])


class Tester:
    __test__ = False
    tests = 0

    def status(self):
        return self


def after_looking(blocks, settings=None, detector=None):
    """What the vigil says after two looks a second at these samples."""
    vigil, pulses = Vigil(settings or Settings(), constant_s=10), 0
    for tick, samples in enumerate(blocks, 1):
        pulses += len(samples)
        vigil.look(PulseBlock(samples), detector, pulses, tick * SECOND // 2)
    return vigil.blindness(pulses)


@pytest.mark.parametrize(
    ("samples", "reason"),
    [
        (np.full((4, 9), np.nan), "NaN"),
        (np.zeros((4, 9), np.complex64), "same value"),
        (np.full((4, 9, 2), 127, np.int8), "same value"),
    ],
)
def test_lifeless_samples(samples, reason):
    assert after_looking([samples]) is None
    assert reason in after_looking([samples] * 25)
    assert after_looking([samples] * 25 + [np.arange(36.0).reshape(4, 9)]) is None


def test_sparse_video_and_a_single_cell_are_alive():
    sparse = np.zeros((8, 2000), np.uint8)
    sparse[2, 1001] = 1
    assert after_looking([sparse] * 25) is None
    assert after_looking(np.arange(25.0).reshape(25, 1, 1)) is None


def test_dwells_that_never_fill():
    blocks = np.random.default_rng(0).random((25, 6, 4))
    assert "nothing is tested" in after_looking(blocks, Settings(doppler_bins=8), Tester())
    assert after_looking(blocks, Settings(doppler_bins=64), Tester()) is None


def test_a_cell_count_that_keeps_changing(rig):
    service = rig.serve()
    feed = rig.feed(service)

    def problems():
        for n_cells in (40, 41):
            feed.send(rig.clutter(1, n_cells))
        return health(service)["problems"]

    assert "cell count keeps changing" in rig.until(problems)[0]


def test_only_a_turning_antenna_on_the_time_axis_is_warned_of(rig, caplog):
    service = rig.serve(Config(streams={"along": {Settings: {"axis": "range"}}}))
    feed, watcher = rig.feed(service), rig.listen(service, kinds="profiles")
    jitter = np.tile([359.9, 0.1], 50)
    for name, azimuths in (
        ("along", np.arange(100.0)),
        ("stares", jitter),
        ("turns", np.arange(100.0)),
    ):
        feed.send(rig.clutter(100), stream=name, azimuth_deg=azimuths)
    message = rig.until(lambda: (m := watcher.receive(60))["status"]["warnings"] and m)
    assert "--preset rotating" in message["status"]["warnings"][0]
    service.stop()
    events = [getattr(record, "fields", {}) for record in caplog.records]
    assert [each["stream"] for each in events if each.get("event") == "rotating"] == ["turns"]
