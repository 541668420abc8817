"""Feeds that do not speak our wire protocol: GNU Radio's ZeroMQ sinks and CAT240 over UDP.

A decoder stands in for `wire.decode`. It does no I/O, and one serves one socket:

    decoder = GnuRadioDecoder(ReadOptions(cells=512))    # SUB (subscribed to b"") or PULL
    messages = decoder.decode(zmq_socket.recv_multipart())

    decoder = Cat240Decoder(ReadOptions(db_per_count=0.25))
    udp = open_receiver("udp://239.1.2.3:4000")          # non-blocking, for any poller
    messages = decoder.decode([udp.recv(MAX_DATAGRAM_BYTES)])

`decode` returns any number of `wire.Message`, or raises `wire.Rejected` and stays usable. Losses
show as gaps in `seq`. Of the options, cells, dtype, scale, db_per_count, prf_hz, range0_m,
range_step_m and video_byte_order apply.
"""

from ingest.live.cat240 import Cat240Decoder
from ingest.live.gnuradio import GnuRadioDecoder
from ingest.live.udp import MAX_DATAGRAM_BYTES, open_receiver

__all__ = ["MAX_DATAGRAM_BYTES", "Cat240Decoder", "GnuRadioDecoder", "open_receiver"]
