/* Prints the detections of `garch-cfar serve`, following docs/protocol.md.
 *
 *   cc subscriber.c -o subscriber -lzmq -lmsgpackc
 *   ./subscriber tcp://127.0.0.1:5556 [PULSES]
 */
#include <inttypes.h>
#include <msgpack.h>
#include <stdio.h>
#include <unistd.h>
#include <zmq.h>

static msgpack_object get(msgpack_object_map map, const char *key) {
    for (msgpack_object_kv *entry = map.ptr; entry < map.ptr + map.size; entry++)
        if (entry->key.via.str.size == strlen(key) && !memcmp(entry->key.via.str.ptr, key, strlen(key)))
            return entry->val;
    fprintf(stderr, "the message has no %s\n", key);
    exit(1);
}

int main(int argc, char **argv) {
    void *socket = zmq_socket(zmq_ctx_new(), ZMQ_SUB);
    uint64_t heard = 0, wanted = argc > 2 ? strtoull(argv[2], NULL, 10) : UINT64_MAX;
    char topic[128];
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "detections/", strlen("detections/"));
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, topic, sprintf(topic, "welcome/%d/", getpid()));
    if (zmq_connect(socket, argc > 1 ? argv[1] : "tcp://127.0.0.1:5556")) return perror("connect"), 1;

    zmq_msg_t body;
    msgpack_unpacked message;
    zmq_msg_init(&body);
    msgpack_unpacked_init(&message);
    while (heard < wanted) {
        if (zmq_recv(socket, topic, sizeof topic, 0) < 0 || zmq_msg_recv(&body, socket, 0) < 0) return 1;
        if (!strncmp(topic, "welcome/", strlen("welcome/"))) {
            fputs("Subscribed\n", stderr);
            continue;
        }
        if (msgpack_unpack_next(&message, zmq_msg_data(&body), zmq_msg_size(&body), NULL) <= 0) return 1;
        msgpack_object_map map = message.data.via.map;
        msgpack_object_array pulse = get(map, "pulse").via.array, cell = get(map, "cell").via.array;
        msgpack_object_array snr_db = get(map, "snr_db").via.array;
        for (uint32_t i = 0; i < pulse.size; i++)
            printf("%" PRIu64 " %" PRIu64 " %.1f\n", pulse.ptr[i].via.u64, cell.ptr[i].via.u64, snr_db.ptr[i].via.f64);
        fflush(stdout);
        heard += get(map, "n_pulses").via.u64;
    }
    return 0;
}
