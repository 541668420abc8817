import threading
import time

import msgpack
import numpy as np
import pytest
import zmq

from ingest import Feed, InputError, wire
from ingest.block import PER_PULSE, joined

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


@pytest.fixture
def linked(receiver):
    """A feed, and a function that gives its next message."""
    socket = receiver("push")
    socket.rcvhwm = 0
    with Feed(ANY_PORT, socket="push", timeout=30) as feed:
        socket.connect(feed.address)
        yield feed, lambda: wire.decode(socket.recv_multipart())


def test_frames_channels_and_own_position(linked):
    feed, receive = linked
    cube = np.arange(2 * 8 * 3 * 5).reshape(2, 8, 3, 5) * 1j
    times = np.arange(16).reshape(2, 8) ** 2
    feed.send(cube[:, :, 0], pulse_time_ns=times, own_east_m=1.0, own_north_m=2.0)
    block = receive().block
    np.testing.assert_array_equal(block.linear(), cube[:, :, 0].reshape(16, 5))
    assert (block.frame_pulses, block.pulse_time_ns[15], block.own_north_m[15]) == (8, 225, 2)
    feed.send(cube.swapaxes(1, 2), axes="frame,channel,pulse,cell")
    block = receive().block
    np.testing.assert_array_equal(block.linear(), cube.reshape(16, 3, 5))
    assert block.seq == 16
    feed.send(cube[0], n_channels=3)
    np.testing.assert_array_equal(receive().block.linear(), cube[0])
    for pulses, metadata, message in [
        (cube[0], {}, "name the axes"),
        (cube[:, :, 0], {"seq": 3}, "start at a multiple"),
        (cube[0, 0], {"n_channels": 2}, "do not make 2 channels"),
        (cube[0, 0], {"heading_deg": [1, 2]}, "one value for each of 3 pulses"),
    ]:
        with pytest.raises(InputError, match=message):
            feed.send(pulses, **metadata)


def test_a_long_block_with_every_list_fits_the_header_s_limit(linked):
    feed, receive = linked
    values = np.linspace(0, 1, 70_000)
    lists = dict.fromkeys(PER_PULSE, values) | {"pulse_time_ns": 10**18 + np.arange(70_000)}
    feed.send(np.ones((70_000, 1), np.uint8), **lists)
    blocks = [receive().block]
    while blocks[-1].seq + blocks[-1].n_pulses < 70_000:
        blocks.append(receive().block)
    np.testing.assert_array_equal(joined(blocks).own_east_m, values)


def test_threads_take_turns(linked):
    feed, receive = linked

    def send():
        for _ in range(300):
            feed.send(np.ones((2, 4)))

    threads = [threading.Thread(target=send) for _ in range(3)]
    for thread in threads:
        thread.start()
    assert [receive().block.seq for _ in range(900)] == list(range(0, 1800, 2))
    for thread in threads:
        thread.join()
