"""A GNU Radio flowgraph whose stock ZeroMQ sink feeds the service: noise, and an echo in cell 20.

Run it with the Python that has GNU Radio (on Debian, /usr/bin/python3):

    garch-cfar serve --input-format gnuradio --cells 64 --prf-hz 2000
    /usr/bin/python3 examples/gnuradio_flowgraph.py

With --push, give the service --input-socket pull.
"""

import argparse
import sys

import pmt
from gnuradio import analog, blocks, gr, zeromq

CELLS, ECHO_CELL, ECHO_EVERY = 64, 20, 1000

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--address", default="tcp://127.0.0.1:5555")
parser.add_argument("--push", action="store_true", help="a PUSH sink instead of a PUB sink")
parser.add_argument("--no-tags", action="store_true", help="send the samples alone")
parser.add_argument("--vectors", action="store_true", help="make each pulse one vector item")
parser.add_argument("--prf-hz", type=float, default=2000)
args = parser.parse_args()

echoes = [0j] * (CELLS * ECHO_EVERY)
echoes[ECHO_CELL] = 30
label = gr.tag_utils.python_to_tag((ECHO_CELL, pmt.intern("echo"), pmt.to_pmt({"db": 29.5})))
echo = blocks.vector_source_c(echoes, True, 1, [label])
noise = analog.noise_source_c(analog.GR_GAUSSIAN, 1, 1)
add = blocks.add_cc()
throttle = blocks.throttle(gr.sizeof_gr_complex, args.prf_hz * CELLS)
width = CELLS if args.vectors else 1
items = blocks.stream_to_vector(gr.sizeof_gr_complex, width)
make_sink = zeromq.push_sink if args.push else zeromq.pub_sink
sink = make_sink(gr.sizeof_gr_complex, width, args.address, 100, not args.no_tags)

graph = gr.top_block()
graph.connect(echo, (add, 1))
graph.connect(noise, add, throttle, items, sink)
print("Sending on", sink.last_endpoint(), file=sys.stderr, flush=True)
graph.run()
