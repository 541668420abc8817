import threading
import time

import msgpack
import numpy as np
import pytest
import zmq

from ingest import Feed, InputError, wire

ANY_PORT = "tcp://127.0.0.1:0"


@pytest.fixture
def receiver():
    context, sockets = zmq.Context(), []

    def make(kind):
        socket = context.socket(zmq.SUB if kind == "pub" else zmq.PULL)
        sockets.append(socket)
        socket.rcvhwm, socket.rcvtimeo = 2, 30_000
        if kind == "pub":
            socket.subscribe(b"pulses/")
        return socket

    yield make
    context.destroy(linger=0)


@pytest.mark.parametrize("bind", [True, False])
@pytest.mark.parametrize("kind", ["pub", "push"])
def test_nothing_is_lost_at_the_start_flat_out_or_at_close(receiver, kind, bind):
    socket = receiver(kind)
    if not bind:
        socket.bind(ANY_PORT)
    address = ANY_PORT if bind else socket.last_endpoint.decode()
    feed = Feed(address, socket=kind, bind=bind, timeout=60)

    def send():
        pulses = np.zeros((2, 4096), np.complex64)
        with feed:
            for index in range(600):
                pulses[:] = index  # the buffer is used again at once
                feed.send(pulses)

    sender = threading.Thread(target=send)
    sender.start()
    if bind:
        socket.connect(feed.address)
    for index in range(600):
        _, header, samples = socket.recv_multipart()
        assert msgpack.unpackb(header)["seq"] == 2 * index
        assert (np.frombuffer(samples, "<c8") == index).all()
        if index % 100 == 90:
            time.sleep(0.03)  # a slow reader, so that every queue is full when the feed closes
    sender.join()


@pytest.mark.parametrize("kind", ["pub", "push"])
def test_without_a_receiver_a_patient_feed_times_out_and_a_live_one_goes_on(kind):
    with Feed(ANY_PORT, socket=kind, timeout=0.05) as feed:
        assert not feed.wait(0)
        with pytest.raises(TimeoutError, match="no receiver"):
            feed.send(np.ones((1, 4)))
    with Feed(ANY_PORT, socket=kind, patient=False) as feed:
        feed.send(np.ones((1, 4)))


def test_a_listener_to_another_stream_is_no_receiver(receiver):
    socket = receiver("pub")
    socket.unsubscribe(b"pulses/")
    socket.subscribe(b"pulses/south/")
    with Feed(ANY_PORT, "south", timeout=0.5) as feed:
        socket.connect(feed.address)
        assert feed.wait(30)
        assert not feed.wait(0, receivers=2)
        with pytest.raises(TimeoutError):
            feed.send(np.ones((1, 4)), stream="north")


def test_a_long_block_is_split_with_its_times_and_azimuths(receiver):
    socket, azimuth = receiver("pub"), np.arange(70_000) / 1000
    with Feed(ANY_PORT, timeout=30) as feed:
        socket.connect(feed.address)
        feed.send(np.ones((70_000, 1), int), seq=5, time_ns=0, prf_hz=1e3, azimuth_deg=azimuth)
        first, second = (wire.decode(socket.recv_multipart()).block for _ in range(2))
    assert (second.seq, second.time_ns) == (5 + first.n_pulses, first.n_pulses * 10**6)
    np.testing.assert_array_equal(np.r_[first.azimuth_deg, second.azimuth_deg], azimuth)


def test_ipc_is_not_promised_to_be_lossless(tmp_path):
    with pytest.warns(UserWarning, match="use tcp://"):
        Feed(f"ipc://{tmp_path}/nobody", bind=False, timeout=1).close()


def test_mistakes_are_named():
    with pytest.raises(InputError, match="stream name"):
        Feed(ANY_PORT, "a/b")
    with pytest.raises(InputError, match="looks like tcp://"):
        Feed("nowhere")
    with Feed(ANY_PORT, timeout=0) as feed:
        with pytest.raises(InputError, match="prf_hz"):
            feed.send(np.ones((1, 4)), prf_hz=-1)
        with pytest.raises(InputError, match="shape"):
            feed.send(np.ones((1, 4, 3)))
