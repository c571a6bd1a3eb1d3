/* The far end of the sample link: bytes in, bytes out, and a watchdog. It does no I/O itself. */
#ifndef LINK_SERVER_H
#define LINK_SERVER_H

#include "link_frame.h"

/* A short sample ends before the switchgear's signals, and so does its answer. */
#define LINK_INPUT_BYTES 52
#define LINK_OUTPUT_BYTES 40
#define LINK_LONG_INPUT_BYTES 96
#define LINK_LONG_OUTPUT_BYTES 44
/* Before its first sample, a bench may be silent this long, or for its watchdog's time. */
#define LINK_SETUP_MS 2000

enum link_phase { LINK_IDLE, LINK_GREETED, LINK_READY, LINK_RUNNING, LINK_TIMED_OUT };

/* The controller that is served. Its settings and its state are opaque bytes. */
typedef struct {
    void *self;
    /* What the bench is told. A sample rate of 0 accepts any. */
    uint32_t sample_rate_hz, layout, settings_bytes, state_bytes;
    /* A session begins. `image` holds the settings, and then the state. */
    void (*load)(void *self, const uint8_t *image);
    /* Both are long. What a short sample lacks is 0, but that every switch is closed. */
    void (*step)(void *self, const uint8_t *input, uint8_t *output);
    /* Open the gates: the session is over, or samples have stopped. */
    void (*halt)(void *self);
} link_served;

/* All zeros to begin with, but for the first two. */
typedef struct {
    link_served served;
    uint32_t commands; /* the switches that a controller of its own commands */
    link_decoder decoder;
    link_hello hello;
    uint32_t phase, heard_ms;
    uint16_t sequence; /* of the last sample, whose answer is kept in case it is asked for again */
    uint8_t output[LINK_LONG_OUTPUT_BYTES];
    uint8_t reply[LINK_MAX_WIRE];
} link_server;

/* Take one byte. Returns how many bytes of `reply` are now to be sent. */
uint32_t link_server_receive(link_server *server, uint8_t byte, uint32_t now_ms);

/* Call it every millisecond or so. It halts the controller when samples have stopped. */
void link_server_watch(link_server *server, uint32_t now_ms);

/* On a network, frames may come from a second bench. Give the server only the datagrams from its
 * own bench's address, and show any other to this function first. It returns 1 if the sender is
 * the server's bench from now on. Else it leaves the session as it is, and puts in `size` how many
 * bytes of `reply` are to go to the sender.
 */
int link_server_admit(link_server *server, const uint8_t *datagram, uint32_t length,
                      uint32_t now_ms, uint32_t *size);

#endif
