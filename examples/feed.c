/* Feeds noise with one echo to `garch-cfar serve`, following docs/protocol.md.
 *
 *   cc feed.c -o feed -lzmq -lmsgpackc -lm
 *   ./feed tcp://127.0.0.1:5555
 */
#include <math.h>
#include <msgpack.h>
#include <stdio.h>
#include <stdlib.h>
#include <zmq.h>

enum { CELLS = 64, BLOCK = 100, PULSES = 10000, ECHO_PULSE = 9000, ECHO_CELL = 20 };

static void text(msgpack_packer *out, const char *s) { msgpack_pack_str_with_body(out, s, strlen(s)); }
static void field(msgpack_packer *out, const char *key, long n) { text(out, key); msgpack_pack_long(out, n); }

int main(int argc, char **argv) {
    void *context = zmq_ctx_new(), *socket = zmq_socket(context, ZMQ_XPUB);
    char address[256], subscription[256];
    size_t length = sizeof address;
    int on = 1;
    zmq_setsockopt(socket, ZMQ_XPUB_NODROP, &on, sizeof on);
    if (zmq_bind(socket, argc > 1 ? argv[1] : "tcp://127.0.0.1:5555")) return perror("bind"), 1;
    zmq_getsockopt(socket, ZMQ_LAST_ENDPOINT, address, &length);
    fprintf(stderr, "Waiting for the service at %s\n", address);
    zmq_recv(socket, subscription, sizeof subscription, 0);

    for (long seq = 0; seq < PULSES; seq += BLOCK) {
        float power[BLOCK][CELLS];
        for (int pulse = 0; pulse < BLOCK; pulse++)
            for (int cell = 0; cell < CELLS; cell++) power[pulse][cell] = -log(1 - drand48());
        if (seq == ECHO_PULSE) power[0][ECHO_CELL] = 1000;

        msgpack_sbuffer header;
        msgpack_packer out;
        msgpack_sbuffer_init(&header);
        msgpack_packer_init(&out, &header, msgpack_sbuffer_write);
        msgpack_pack_map(&out, 6);
        field(&out, "v", 1);
        field(&out, "seq", seq);
        field(&out, "n_pulses", BLOCK);
        field(&out, "n_cells", CELLS);
        text(&out, "dtype"), text(&out, "rf32_le"); /* rf32_be on a big-endian host */
        text(&out, "patient"), msgpack_pack_true(&out);

        zmq_send(socket, "pulses/radar/", strlen("pulses/radar/"), ZMQ_SNDMORE);
        zmq_send(socket, header.data, header.size, ZMQ_SNDMORE);
        zmq_send(socket, power, sizeof power, 0);
        msgpack_sbuffer_destroy(&header);
    }
    zmq_close(socket);
    return zmq_ctx_term(context); /* waits until all has left */
}
