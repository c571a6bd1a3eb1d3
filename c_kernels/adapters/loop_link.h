/* Both ends of the sample link on a host: the bench's, and the firmware's as a far end. */
#ifndef LOOP_LINK_H
#define LOOP_LINK_H

#include "../firmware/dvoc_remote.h"
#include "../link/link_server.h"
#include "../os/loop_port.h"
#include "loop_controller.h"

enum loop_link_failure {
    LOOP_LINK_SOUND,
    LOOP_LINK_SILENT,    /* no answer, however often it was asked */
    LOOP_LINK_RESTARTED, /* the far end knows of no session */
    LOOP_LINK_LATE,      /* too many late answers in a row */
    LOOP_LINK_PORT       /* see port.error */
};

typedef struct {
    loop_port port;
    link_decoder decoder;
    int64_t retry_ns, timeout_ns; /* in lock-step: when to ask again, and when to give up */
    int64_t window_ns;            /* in real time: how long an answer may take. Else 0 */
    int64_t max_late;
    uint32_t input_bytes, output_bytes; /* of a sample and its answer: short or long */

    uint16_t sequence;
    link_frame reply;
    uint32_t command; /* repeated until a sample that carried it is answered */
    dvoc_output held;
    dvoc_span sample;

    int failure;
    int64_t retries, echoes, late, late_in_a_row;
} loop_link;

/* Send a frame, again and again until it is answered in `reply`. Returns 0 on a failure. */
int loop_link_ask(loop_link *link, uint8_t type, const void *body, uint32_t size);

/* Tell the far end to open its gates. */
void loop_link_bye(loop_link *link);

loop_controller loop_link_controller(loop_link *link);

typedef struct {
    loop_port port;
    link_server server;
    dvoc_remote firmware;
    uint64_t bench[16]; /* on UDP, the address of the bench that it serves */
} loop_far_end;

void loop_far_end_init(loop_far_end *self, uint32_t sample_rate_hz);

/* Answer frames for this long, or until the server's phase changes or the port fails. */
void loop_far_end_serve(loop_far_end *self, int64_t span_ns);

#endif
