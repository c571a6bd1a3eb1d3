#include "link_frame.h"

enum { HEAD = 3, TAIL = 4, LONGEST_RUN = 0xFF };

/* What the CRC's register holds after any bytes and then their own CRC. */
#define CRC_RESIDUE 0xDEBB20E3u

/* The CRC-32 of Ethernet and zlib, four bits at a time. */
static uint32_t crc_add(uint32_t crc, uint8_t byte)
{
    static const uint32_t table[16] = {0x00000000u, 0x1DB71064u, 0x3B6E20C8u, 0x26D930ACu,
                                       0x76DC4190u, 0x6B6B51F4u, 0x4DB26158u, 0x5005713Cu,
                                       0xEDB88320u, 0xF00F9344u, 0xD6D6A3E8u, 0xCB61B38Cu,
                                       0x9B64C2B0u, 0x86D3D2D4u, 0xA00AE278u, 0xBDBDF21Cu};
    crc ^= byte;
    crc = (crc >> 4) ^ table[crc & 15];
    return (crc >> 4) ^ table[crc & 15];
}

/* `code` is the place of the byte that will say how long the present run is. */
typedef struct { uint8_t *wire; uint32_t length, code, crc; } frame_writer;

static void put_byte(frame_writer *w, uint8_t byte)
{
    w->crc = crc_add(w->crc, byte);
    if (byte) w->wire[w->length++] = byte;
    if (!byte || w->length - w->code == LONGEST_RUN) {
        w->wire[w->code] = (uint8_t)(w->length - w->code);
        w->code = w->length++;
    }
}

uint32_t link_encode(const link_frame *frame, uint8_t wire[LINK_MAX_WIRE])
{
    frame_writer w = {wire, 2, 1, 0xFFFFFFFFu};
    put_byte(&w, frame->type);
    put_byte(&w, (uint8_t)frame->sequence);
    put_byte(&w, (uint8_t)(frame->sequence >> 8));
    for (uint32_t n = 0; n < frame->size && n < LINK_MAX_BODY; n++) put_byte(&w, frame->body[n]);
    const uint32_t crc = ~w.crc;
    for (int n = 0; n < TAIL; n++) put_byte(&w, (uint8_t)(crc >> 8 * n));

    wire[w.code] = (uint8_t)(w.length - w.code);
    wire[0] = wire[w.length] = 0;
    return w.length + 1;
}

/* Undo COBS in place. Returns the length, or 0 if the last run is cut short. */
static uint32_t unstuff(uint8_t *bytes, uint32_t count)
{
    uint32_t from = 0, to = 0;
    while (from < count) {
        const uint32_t code = bytes[from++];
        if (from + code - 1 > count) return 0;
        for (uint32_t n = 1; n < code; n++) bytes[to++] = bytes[from++];
        if (code != LONGEST_RUN && from < count) bytes[to++] = 0;
    }
    return to;
}

int link_decode(link_decoder *decoder, uint8_t byte, link_frame *frame)
{
    uint8_t *bytes = decoder->bytes;
    if (byte) {
        if (decoder->count < LINK_MAX_WIRE) bytes[decoder->count++] = byte;
        return 0;
    }
    if (decoder->count == 0) return 0;

    const uint32_t length = decoder->count < LINK_MAX_WIRE ? unstuff(bytes, decoder->count) : 0;
    uint32_t crc = 0xFFFFFFFFu;
    decoder->count = 0;
    for (uint32_t n = 0; n < length; n++) crc = crc_add(crc, bytes[n]);
    if (length < HEAD + TAIL || length > HEAD + LINK_MAX_BODY + TAIL || crc != CRC_RESIDUE) {
        decoder->rejected++;
        return 0;
    }
    frame->type = bytes[0];
    frame->sequence = (uint16_t)(bytes[1] | bytes[2] << 8);
    frame->size = length - HEAD - TAIL;
    frame->body = bytes + HEAD;
    return 1;
}

void link_copy(void *to, const void *from, uint32_t size)
{
    for (uint32_t n = 0; n < size; n++) ((uint8_t *)to)[n] = ((const uint8_t *)from)[n];
}
