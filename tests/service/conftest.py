import time
from contextlib import ExitStack

import numpy as np
import pytest
import zmq

from bench.served import ANY_PORT, scrape
from detector.config import Config
from detector.config.service import ServiceSettings
from detector.service.server import Service
from detector.service.subscriber import Subscriber
from ingest import Feed, PulseBlock, wire

PATIENCE_S = 60


class Rig:
    """Services, feeds and subscribers on free loopback ports, all closed after the test."""

    def __init__(self, stack):
        self.stack = stack
        self.context = zmq.Context()
        stack.callback(self.context.destroy, linger=0)

    def serve(self, config=None, **settings):
        places = {"input": ANY_PORT, "input_bind": True, "output": ANY_PORT}
        settings = places | {"metrics": "127.0.0.1:0", "max_delay_s": PATIENCE_S} | settings
        config = (config or Config()).updated(ServiceSettings, **settings)
        return self.stack.enter_context(Service(config))

    def feed(self, service, *args, **options):
        address = getattr(service, "input_address", None) or service.input_addresses[0]
        options = {"bind": False, "timeout": PATIENCE_S} | options
        return self.stack.enter_context(Feed(address, *args, **options))

    def listen(self, service, *args, **options):
        subscriber = self.stack.enter_context(Subscriber(service.output_address, *args, **options))
        assert subscriber.wait(PATIENCE_S)
        return subscriber

    def socket(self, kind):
        socket = self.context.socket(kind)
        self.stack.callback(socket.close, linger=0)
        socket.rcvtimeo = socket.sndtimeo = PATIENCE_S * 1000
        return socket

    def raw_feed(self, service):
        """A plain publisher that the service has subscribed to, and that queues without limit."""
        socket = self.socket(zmq.XPUB)
        socket.sndhwm = 0
        socket.connect(service.input_addresses[0])
        socket.recv()
        return socket

    @staticmethod
    def frames(seq, n_pulses=10, n_cells=40, stream="radar"):
        samples = Rig.clutter(n_pulses, n_cells, seq)
        return wire.encode(wire.Message(stream, PulseBlock(samples, seq)))

    @staticmethod
    def clutter(n_pulses, n_cells=40, seed=0):
        parts = np.random.default_rng(seed).standard_normal((n_pulses, 2 * n_cells), np.float32)
        return parts.view(np.complex64)

    @staticmethod
    def gather(subscriber, n_pulses):
        """The detection messages that cover the next `n_pulses` pulses."""
        messages = []
        while n_pulses > 0:
            messages.append(subscriber.receive(PATIENCE_S))
            assert messages[-1] is not None, f"{n_pulses} pulses were never answered"
            n_pulses -= messages[-1]["n_pulses"]
        assert n_pulses == 0
        return messages

    @staticmethod
    def column(messages, key):
        return [value for message in messages for value in message[key]]

    @staticmethod
    def until(condition):
        deadline = time.monotonic() + PATIENCE_S
        while not (result := condition()):
            assert time.monotonic() < deadline, "it never came to pass"
            time.sleep(0.02)
        return result

    @staticmethod
    def metrics(service):
        return scrape(service.metrics_address)


@pytest.fixture
def rig():
    with ExitStack() as stack:
        yield Rig(stack)
