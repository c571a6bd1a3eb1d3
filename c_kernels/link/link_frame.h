/* Frames of the sample link, version 1. The host and the board share this code.
 *
 * A frame is  type (1 byte), sequence (2), body, CRC-32 of all that (4),  in little-endian order.
 * On the wire it is COBS-encoded, so that it holds no zero byte, and stands between two zeros.
 */
#ifndef LINK_FRAME_H
#define LINK_FRAME_H

#include <stdint.h>

#define LINK_VERSION 1
#define LINK_MAX_BODY 2000
#define LINK_MAX_WIRE 2020
/* What a body of up to 246 bytes gains on the wire. */
#define LINK_OVERHEAD 10

/* The far end's types have the top bit set, so an echo is never taken for an answer. */
enum link_type {
    LINK_HELLO = 0x01,
    LINK_LOAD = 0x02,
    LINK_SAMPLE = 0x03,
    LINK_BYE = 0x04,
    LINK_WELCOME = 0x81,
    LINK_LOADED = 0x82,
    LINK_DUTIES = 0x83,
    LINK_NO_SESSION = 0x8F
};

typedef struct { uint32_t version, session, sample_rate_hz, watchdog_ms; } link_hello;

/* A far end with a controller of its own gives 0 for the layout and both sizes. If that commands
 * any switches, the word of their bits follows.
 */
typedef struct {
    uint32_t version, session, sample_rate_hz, layout, settings_bytes, state_bytes;
} link_welcome;

typedef struct { uint8_t type; uint16_t sequence; uint32_t size; const uint8_t *body; } link_frame;

/* All zeros to begin with. */
typedef struct { uint8_t bytes[LINK_MAX_WIRE]; uint32_t count, rejected; } link_decoder;

/* Write a frame as it goes on the wire, and return its length. */
uint32_t link_encode(const link_frame *frame, uint8_t wire[LINK_MAX_WIRE]);

/* Take one byte. Returns 1 if it ends a sound frame, whose body lasts until the next byte. */
int link_decode(link_decoder *decoder, uint8_t byte, link_frame *frame);

void link_copy(void *to, const void *from, uint32_t size);

#endif
