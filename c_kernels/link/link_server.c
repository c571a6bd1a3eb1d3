#include "link_server.h"

enum { CLOSED_AT = LINK_LONG_INPUT_BYTES - 4, ALL_CLOSED = 0x0F };

static uint32_t answer(link_server *server, uint8_t type, uint16_t sequence, const void *body,
                       uint32_t size)
{
    const link_frame frame = {type, sequence, size, body};
    return link_encode(&frame, server->reply);
}

static void halt(link_server *server, uint32_t phase)
{
    server->served.halt(server->served.self);
    server->phase = phase;
}

static uint32_t on_hello(link_server *server, const link_frame *frame, uint32_t now_ms)
{
    const link_served *served = &server->served;
    link_hello hello;
    if (frame->size < sizeof hello) return 0;
    link_copy(&hello, frame->body, sizeof hello);

    const uint32_t rate_hz = served->sample_rate_hz ? served->sample_rate_hz : hello.sample_rate_hz;
    const struct { link_welcome usual; uint32_t commands; } welcome = {
        {LINK_VERSION, hello.session, rate_hz, served->layout, served->settings_bytes,
         served->state_bytes},
        server->commands};
    const uint32_t size = server->commands ? sizeof welcome : sizeof welcome.usual;
    const int agreed = hello.version == LINK_VERSION && hello.sample_rate_hz == rate_hz;
    /* A greeting that comes twice must not end the session that it began. */
    if (server->phase == LINK_IDLE || hello.session != server->hello.session)
        halt(server, agreed ? LINK_GREETED : LINK_IDLE);
    server->hello = hello;
    if (server->phase == LINK_GREETED) server->heard_ms = now_ms;
    return answer(server, LINK_WELCOME, frame->sequence, &welcome, size);
}

static uint32_t on_load(link_server *server, const link_frame *frame, uint32_t now_ms)
{
    const link_served *served = &server->served;
    if (frame->size != served->settings_bytes + served->state_bytes) return 0;
    if (server->phase == LINK_GREETED) {
        served->load(served->self, frame->body);
        server->phase = LINK_READY;
        server->sequence = frame->sequence;
        server->heard_ms = now_ms;
    }
    return answer(server, LINK_LOADED, frame->sequence, 0, 0);
}

static void step_served(link_server *server, const link_frame *frame)
{
    uint8_t input[LINK_LONG_INPUT_BYTES];
    for (uint32_t n = 0; n < sizeof input; n++)
        input[n] = n < frame->size ? frame->body[n] : n == CLOSED_AT ? ALL_CLOSED : 0;
    server->served.step(server->served.self, input, server->output);
}

static uint32_t on_sample(link_server *server, const link_frame *frame, uint32_t now_ms)
{
    const uint16_t ahead = (uint16_t)(frame->sequence - server->sequence);
    const int is_long = frame->size == LINK_LONG_INPUT_BYTES;
    if ((!is_long && frame->size != LINK_INPUT_BYTES) || ahead >= 0x8000u) return 0;
    if (ahead > 0) {
        step_served(server, frame);
        server->sequence = frame->sequence;
        server->phase = LINK_RUNNING;
    }
    server->heard_ms = now_ms;
    return answer(server, LINK_DUTIES, frame->sequence, server->output,
                  is_long ? LINK_LONG_OUTPUT_BYTES : LINK_OUTPUT_BYTES);
}

uint32_t link_server_receive(link_server *server, uint8_t byte, uint32_t now_ms)
{
    link_frame frame;
    if (!link_decode(&server->decoder, byte, &frame)) return 0;
    switch (frame.type) {
    case LINK_HELLO:
        return on_hello(server, &frame, now_ms);
    case LINK_LOAD:
        if (server->phase < LINK_GREETED) break;
        return on_load(server, &frame, now_ms);
    case LINK_SAMPLE:
        if (server->phase < LINK_READY) break;
        return on_sample(server, &frame, now_ms);
    case LINK_BYE:
        halt(server, LINK_IDLE);
        return 0;
    default:
        return 0;
    }
    return answer(server, LINK_NO_SESSION, frame.sequence, 0, 0);
}

void link_server_watch(link_server *server, uint32_t now_ms)
{
    if (server->phase == LINK_RUNNING && now_ms - server->heard_ms > server->hello.watchdog_ms)
        halt(server, LINK_TIMED_OUT);
}

static int in_use(const link_server *server, uint32_t now_ms)
{
    const uint32_t silent_ms = now_ms - server->heard_ms;
    if (server->phase == LINK_IDLE) return 0;
    if (server->phase < LINK_RUNNING && silent_ms <= LINK_SETUP_MS) return 1;
    return silent_ms <= server->hello.watchdog_ms;
}

int link_server_admit(link_server *server, const uint8_t *datagram, uint32_t length,
                      uint32_t now_ms, uint32_t *size)
{
    link_decoder decoder;
    link_frame frame;
    uint32_t taken = 0;
    *size = 0;
    if (server->phase == LINK_IDLE) return 1;

    decoder.count = decoder.rejected = 0;
    do {
        if (taken == length) return 0;
    } while (!link_decode(&decoder, datagram[taken++], &frame));

    if (frame.type == LINK_HELLO && !in_use(server, now_ms)) return 1;
    if (frame.type == LINK_HELLO || frame.type == LINK_LOAD || frame.type == LINK_SAMPLE)
        *size = answer(server, LINK_NO_SESSION, frame.sequence, 0, 0);
    return 0;
}
