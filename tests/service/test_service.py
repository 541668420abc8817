import json
import logging
import subprocess
import threading
import time

import msgpack
import numpy as np
import pytest
import zmq

from bench.served import ANY_PORT, get
from detector import Detector, Settings
from detector.config import Config
from detector.pipeline.chain import Chain
from detector.service import logs
from detector.service.stream import Stream
from ingest import Feed, InputError, PulseBlock
from tests.deploy.tools import tool

OFTEN = Config.of(Settings(pfa=1e-2, decimation=2))
FATES = ("", "missing_", "repeated_", "rejected_", "shed_")


def fates(metrics, stream="radar"):
    return [metrics[f"cfar_{fate}pulses_total", stream] for fate in FATES]


@pytest.mark.parametrize(("sends", "takes"), [("pub", "sub"), ("push", "pull")])
@pytest.mark.parametrize("bind", [True, False])
def test_it_publishes_what_the_detector_finds(rig, sends, takes, bind):
    pulses = rig.clutter(3000)
    if bind:
        service = rig.serve(OFTEN, input_socket=takes)
        feed = rig.feed(service, socket=sends)
    else:
        feed = rig.stack.enter_context(Feed(ANY_PORT, socket=sends, timeout=60))
        service = rig.serve(OFTEN, input_socket=takes, input=feed.address, input_bind=False)
    listener = rig.listen(service)
    for start in range(0, 3000, 5):
        feed.send(pulses[start : start + 5], seq=1000 + start)
    messages = rig.gather(listener, 3000)

    found = Detector(40, pfa=1e-2, decimation=2).process(pulses, first_pulse=1000)
    assert len(found) > 100
    for key in ("pulse", "cell", "snr_db"):
        assert rig.column(messages, key) == getattr(found, key).tolist()
    assert [message["msg_seq"] for message in messages] == list(range(len(messages)))
    ends = np.cumsum([1000] + [message["n_pulses"] for message in messages])
    assert [message["first_pulse"] for message in messages] == ends[:-1].tolist()
    assert messages[-1]["warm"]
    metrics = rig.metrics(service)
    assert fates(metrics) == [3000, 0, 0, 0, 0]
    assert metrics["cfar_detections_total", "radar"] == len(found)
    assert metrics["cfar_latency_seconds_count", "radar"] == 600
    assert metrics["cfar_design_pfa", "radar"] == 1e-2
    assert metrics["cfar_threshold_factor", "radar"] == pytest.approx(-np.log(1e-2), rel=0.3)
    assert metrics["cfar_exceedance_rate", "radar"] == pytest.approx(1e-2, rel=0.6)


def test_streams_have_their_own_state_and_settings(rig):
    service = rig.serve(Config(OFTEN.values, {"b": {Settings: {"pfa": 0.05}}}))
    listeners = {name: rig.listen(service, name) for name in ("a", "b")}
    feed, pulses = rig.feed(service), {"a": rig.clutter(2000), "b": rig.clutter(2000, 33, 1)}
    for start in range(0, 2000, 20):
        for name in pulses:
            feed.send(pulses[name][start : start + 20], stream=name)
    for name, pfa in (("a", 1e-2), ("b", 0.05)):
        found = Detector(pulses[name].shape[1], pfa=pfa, decimation=2).process(pulses[name])
        assert rig.column(rig.gather(listeners[name], 2000), "cell") == found.cell.tolist()


def test_plots_and_velocities(rig):
    settings = Settings(doppler_bins=8, wavelength_m=0.03, decimation=1)
    pulses = rig.clutter(8000)
    pulses[7600:, 20] += 10 * np.exp(2j * np.pi * 0.25 * np.arange(400))
    geometry = {"prf_hz": 1000.0, "range0_m": 100.0, "range_step_m": 5.0}
    service = rig.serve(Config.of(settings))
    listener, plotter = rig.listen(service), rig.listen(service, kinds=["plots"])
    rig.feed(service).send(pulses, **geometry)
    (message,) = rig.gather(listener, 8000)
    service.stop()  # which completes the plots that are still open

    strongest = np.argmax(message["snr_db"])
    assert message["range_m"][strongest] == 200
    assert message["doppler_hz"][strongest] == 250
    assert message["velocity_mps"][strongest] == pytest.approx(3.75)
    chain = Chain(settings)
    expected = chain.process(PulseBlock(pulses, **geometry))[1] + chain.flush()
    assert any(round(plot.cell) == 20 for plot in expected)
    plots = []
    while len(plots) < len(expected):
        plots += plotter.receive(60)["plots"]
    assert plots == [plot.as_dict() for plot in expected]


def test_large_messages_that_share_a_turn_give_the_same_detections_and_plots(rig, monkeypatch):
    pulses, process, turns = rig.clutter(2000, 1024), Stream.process, []
    pulses[1500:1900, 20] += 10

    def after_more_have_come(stream, block, receipts, pressed, *following):
        turns.append(1 + len(following))
        if len(turns) == 1:
            sent.wait(60)
        process(stream, block, receipts, pressed, *following)

    sent = threading.Event()
    monkeypatch.setattr(Stream, "process", after_more_have_come)
    service = rig.serve(OFTEN)
    listener, plotter = rig.listen(service), rig.listen(service, kinds=["plots"])
    feed = rig.feed(service)
    for start in range(0, 2000, 20):
        feed.send(pulses[start : start + 20])
        if start == 160:
            sent.set()
    messages = rig.gather(listener, 2000)
    service.stop()

    chain = Chain.of(OFTEN)
    found, expected = chain.process(PulseBlock(pulses))
    expected += chain.flush()
    assert (max(turns) > 1, len(messages)) == (True, 100)
    assert rig.column(messages, "snr_db") == found.snr_db.tolist()
    plots = []
    while len(plots) < len(expected):
        plots += plotter.receive(60)["plots"]
    assert plots == [plot.as_dict() for plot in expected] != []


def test_every_pulse_is_accounted_for(rig):
    service = rig.serve(merge_bytes=0)
    listener, feed = rig.listen(service), rig.raw_feed(service)
    spoilt = [*rig.frames(65)[:2], b"short"]
    story = [0, 10, 10, 15, 55, spoilt, [b"pulses/radar/"], 75, 0, rig.frames(10, n_cells=50)]
    for step in story:
        feed.send_multipart(rig.frames(step) if isinstance(step, int) else step)
    covered = [(each["first_pulse"], each["n_pulses"]) for each in rig.gather(listener, 65)]
    assert covered == [(0, 10), (10, 10), (20, 5), (55, 10), (75, 10), (0, 10), (10, 10)]
    metrics = rig.metrics(service)
    assert fates(metrics) == [65, 30, 15, 10, 0]
    assert metrics["cfar_feed_restarts_total", "radar"] == 1
    assert metrics["cfar_cells", "radar"] == 50
    for reason in ("length", "frames"):
        assert metrics["cfar_rejected_messages_total", reason] == 1


def test_a_new_cell_count_is_logged(rig, caplog):
    service = rig.serve()
    listener, feed = rig.listen(service), rig.feed(service)
    for n_cells in (40, 50):
        feed.send(rig.clutter(10, n_cells))
        rig.gather(listener, 10)
    rig.until(lambda: "changed from 40 to 50 cells" in caplog.text)


def test_a_flood_of_bad_input_leaves_labels_and_logs_bounded(rig, caplog):
    service = rig.serve(max_streams=3, max_cells=100, max_message_bytes=5000)
    listener, feed = rig.listen(service, "s0"), rig.raw_feed(service)
    with caplog.at_level(logging.INFO):
        for index in range(300):
            feed.send_multipart(rig.frames(0, 1, stream=f"s{index}"))
            feed.send_multipart([b"pulses/x%d/" % index, b"\xc1", b""])
        feed.send_multipart(rig.frames(1, 1, 101, "s0"))
        feed.send_multipart(rig.frames(1, 100, 40, "s0"))
        feed.send_multipart(rig.frames(1, 1, 40, "s0"))
        rig.gather(listener, 2)
    metrics = rig.metrics(service)
    assert {key[1] for key in metrics if key[0] == "cfar_pulses_total"} == {"s0", "s1", "s2"}
    reasons = ("too_many_streams", "header", "too_large")
    assert [metrics["cfar_rejected_messages_total", each] for each in reasons] == [297, 300, 2]
    rejections = [record for record in caplog.records if record.fields["event"] == "rejected"]
    assert len(rejections) == 2 * logs.BURST + 2


def test_a_fault_in_one_block_is_counted_and_the_next_is_processed(rig, monkeypatch):
    detect = Chain.detect
    monkeypatch.setattr(
        Chain, "detect", lambda self, block, levels: detect(self, block) if block.seq else 1 / 0
    )
    service = rig.serve(merge_bytes=0)
    listener, feed = rig.listen(service), rig.feed(service)
    feed.send(rig.clutter(10))
    feed.send(rig.clutter(7))
    rig.gather(listener, 7)
    metrics = rig.metrics(service)
    assert fates(metrics) == [7, 0, 0, 10, 0]
    assert metrics["cfar_rejected_messages_total", "internal"] == 1


@pytest.mark.parametrize("overload", ["auto", "wait"])
def test_overload_sheds_on_sub_unless_told_to_wait(rig, monkeypatch, overload):
    detect, queued = Chain.detect, []

    def slowly(*args):
        queued.append(service._loop.backlog.bytes)
        time.sleep(0.005)
        return detect(*args)

    monkeypatch.setattr(Chain, "detect", slowly)
    service = rig.serve(queue_bytes=1 << 16, merge_bytes=0, overload=overload)
    feed = rig.raw_feed(service)
    for frames in [rig.frames(seq) for seq in range(0, 2000, 10)]:
        feed.send_multipart(frames)
    rig.until(lambda: queued and sum(fates(rig.metrics(service))) == 2000)
    processed, *_, shed = fates(rig.metrics(service))
    assert processed + shed == 2000
    assert (shed > 0) == (overload == "auto")
    assert max(queued) <= 1 << 16


def test_a_stalled_subscriber_costs_the_others_nothing_and_sees_its_loss(rig):
    service = rig.serve(Config.of(Settings(pfa=0.1, decimation=1)), merge_bytes=0, output_queue=20)
    reader, sleeper, feed = rig.listen(service), rig.listen(service), rig.feed(service)
    pulses = rig.clutter(4, 2048)
    for index in range(3000):  # more than the sockets between them can hold
        feed.send(np.roll(pulses, index, axis=1))
        last = rig.gather(reader, 4)[0]["msg_seq"]
    assert (last, reader.lost) == (2999, 0)
    heard = sum(1 for _ in iter(lambda: sleeper.receive(0.5), None))
    feed.send(pulses)
    while (heard := heard + 1) and sleeper.receive(60)["msg_seq"] < 3000:
        pass
    assert sleeper.lost == 3001 - heard > 0


def test_silence_shows_then_the_stream_is_evicted(rig):
    service = rig.serve(silent_s=0.2, max_streams=1)
    assert get(service.metrics_address, "/healthz")[0] == 200
    assert get(service.metrics_address, "/readyz")[0] == 200
    feed = rig.feed(service)
    feed.send(rig.clutter(1))
    rig.until(lambda: rig.metrics(service).get(("cfar_stream_silent", "radar")))
    status, body = get(service.metrics_address, "/healthz")
    assert (status, json.loads(body)["streams"]) == (503, {"radar": "silent"})
    assert get(service.metrics_address, "/livez")[0] == 200
    rig.until(
        lambda: feed.send(rig.clutter(1)) or get(service.metrics_address, "/healthz")[0] == 200
    )

    service = rig.serve(Config(streams={"due": {}}), silent_s=0.05, evict_s=0.1, max_streams=2)
    listener, feed = rig.listen(service), rig.feed(service)
    for count, name in enumerate("ab", 1):
        feed.send(rig.clutter(1), stream=name)
        assert rig.gather(listener, 1)[0]["stream"] == name
        rig.until(lambda n=count: rig.metrics(service)["cfar_evicted_streams_total"] == n)
    assert json.loads(get(service.metrics_address, "/healthz")[1])["streams"] == {"due": "silent"}


def test_it_is_not_ready_while_it_compiles(rig, monkeypatch, caplog):
    seen = []

    def probe(_):
        address = caplog.records[-1].fields["metrics"]
        seen.extend(get(address, route)[0] for route in ("/readyz", "/livez", "/metrics"))

    monkeypatch.setattr(Chain, "precompile", probe)
    with caplog.at_level(logging.INFO):
        rig.serve()
    assert seen == [503, 200, 200]


def test_it_reconnects_after_zeromq_gives_up_on_a_peer(rig):
    feed = rig.socket(zmq.XPUB)
    feed.setsockopt(zmq.XPUB_VERBOSE, 1)
    feed.bind(ANY_PORT)
    service = rig.serve(input=feed.last_endpoint.decode(), input_bind=False, max_message_bytes=9999)
    listener = rig.listen(service)
    feed.recv()
    feed.send_multipart([b"pulses/radar/", b"", np.zeros(257 << 20, np.uint8)], copy=False)
    while feed.recv()[0] != 1:
        pass
    feed.send_multipart(rig.frames(0))
    rig.gather(listener, 10)
    assert rig.metrics(service)["cfar_rejected_messages_total", "connection"] == 1


def test_a_plain_sub_socket_reads_the_contract(rig):
    service, socket = rig.serve(), rig.socket(zmq.SUB)
    socket.subscribe(b"detections/radar/")
    socket.subscribe(b"welcome/me/")
    socket.connect(service.output_address)
    assert socket.recv_multipart() == [b"welcome/me/", msgpack.packb({"v": 1})]
    rig.raw_feed(service).send_multipart(rig.frames(5, 1))
    topic, packed = socket.recv_multipart()
    message = msgpack.unpackb(packed)
    assert topic == b"detections/radar/"
    assert message.pop("latency_ns") > 0
    expected = {"v": 1, "stream": "radar", "msg_seq": 0, "first_pulse": 5, "n_pulses": 1}
    assert message == expected | {"warm": False, "pulse": [], "cell": [], "snr_db": []}


def test_a_port_in_use_is_named_and_nothing_stays_open(rig):
    first = rig.serve()
    taken = {"output": first.output_address, "metrics": first.metrics_address}
    for name, address in (taken | {"input": first.input_addresses[0]}).items():
        with pytest.raises(InputError, match=f"{address}: Address already in use"):
            rig.serve(**{name: address})


def test_promtool_accepts_the_metrics(rig, tmp_path):
    promtool = tool("promtool", "prometheus")
    service = rig.serve(checkpoint_dir=str(tmp_path))
    listener = rig.listen(service)
    rig.feed(service).send(rig.clutter(10))
    rig.gather(listener, 10)
    text = get(service.metrics_address, "/metrics")[1]
    subprocess.run([promtool, "check", "metrics"], input=text, text=True, check=True)


def test_a_scrape_outlives_a_detector_that_cannot_be_read(rig, monkeypatch, caplog):
    service = rig.serve()
    listener, feed = rig.listen(service), rig.feed(service)
    feed.send(rig.clutter(10))
    rig.gather(listener, 10)
    assert rig.metrics(service)["cfar_tests_total", "radar"] == 400
    monkeypatch.setattr(Detector, "status", lambda _: [][0])
    feed.send(rig.clutter(10))
    rig.gather(listener, 10)
    metrics = rig.metrics(service)
    assert (metrics["cfar_pulses_total", "radar"], metrics["cfar_tests_total", "radar"]) == (
        20,
        400,
    )
    assert "IndexError" in caplog.text


def test_a_feed_that_restarts_is_not_taken_to_repeat_itself(rig):
    service = rig.serve()
    listener, feed = rig.listen(service), rig.feed(service)
    for _ in range(2):
        feed.send(rig.clutter(10))
        assert rig.gather(listener, 10)[0]["first_pulse"] == 0
        feed.restart()
    metrics = rig.metrics(service)
    assert metrics["cfar_feed_restarts_total", "radar"] == 1
    assert metrics["cfar_repeated_pulses_total", "radar"] == 0


def test_a_stalled_subscribers_backlog_is_about_its_queue(rig):
    service = rig.serve(merge_bytes=0, output_queue=10)
    reader, sleeper, feed = rig.listen(service), rig.listen(service), rig.feed(service)
    pulses = rig.clutter(1)
    for _ in range(2000):
        feed.send(pulses)
        rig.gather(reader, 1)
    assert 10 <= sum(1 for _ in iter(lambda: sleeper.receive(0.5), None)) < 1000


def test_a_subscriber_is_welcomed_while_its_old_connection_lingers(rig):
    service = rig.serve()
    for socket in (rig.socket(zmq.SUB), rig.socket(zmq.SUB)):
        socket.subscribe(b"welcome/me/")
        socket.connect(service.output_address)
        assert socket.recv_multipart()[0] == b"welcome/me/"
