import msgpack
import pytest
import zmq

from bench.served import ANY_PORT
from detector.config.service import ServiceSettings
from detector.service.access import Access
from detector.service.publisher import Publisher


@pytest.mark.parametrize("queue", [1, 4, 10])
def test_a_subscriber_that_keeps_up_loses_nothing_to_a_short_queue(rig, queue):
    settings = ServiceSettings(output=ANY_PORT, output_queue=queue)
    publisher = Publisher(rig.context, settings, Access(settings))
    rig.stack.callback(publisher.close)
    reader = rig.socket(zmq.SUB)
    reader.subscribe(b"profiles/")
    reader.connect(publisher.address)
    rig.until(lambda: publisher.read_subscriptions() or publisher.watches)
    for number in range(2000):
        publisher.send(b"profiles/", {"number": number})
        assert reader.poll(5000), f"message {number} was dropped"
        assert msgpack.unpackb(reader.recv_multipart()[1]) == {"number": number}
