#include "loop_link.h"

#include <stddef.h>
#include <string.h>

#include "../os/loop_clock.h"

enum { MILLISECOND_NS = 1000000, FROM_FAR_END = 0x80 };

_Static_assert(sizeof(dvoc_input) == LINK_LONG_INPUT_BYTES &&
                   offsetof(dvoc_output, commands) == LINK_LONG_OUTPUT_BYTES,
               "The bodies of the frames are the firmware's structs.");

static void send_frame(loop_link *link, uint8_t type, const void *body, uint32_t size,
                       int64_t deadline_ns)
{
    uint8_t wire[LINK_MAX_WIRE];
    const link_frame frame = {type, link->sequence, size, body};
    loop_port_write(&link->port, wire, link_encode(&frame, wire), deadline_ns);
}

/* Returns 1 when the answer to the last frame has come. All other frames are passed over. */
static int await_reply(loop_link *link, uint8_t asked, int64_t deadline_ns)
{
    /* What has come by the deadline is still read, but an endless babble is not. */
    int grace = 4 * LOOP_PORT_BUFFER, byte;
    const link_frame *reply = &link->reply;
    while (grace > 0 && (byte = loop_port_read(&link->port, deadline_ns)) >= 0) {
        if (link->port.taken == link->port.filled && loop_now_ns() > deadline_ns)
            grace -= link->port.filled;
        if (!link_decode(&link->decoder, (uint8_t)byte, &link->reply)) continue;
        link->echoes += !(reply->type & FROM_FAR_END);
        if (reply->sequence != link->sequence) continue;
        if (reply->type == LINK_NO_SESSION) {
            link->failure = LOOP_LINK_RESTARTED;
            return 0;
        }
        if (reply->type == (asked | FROM_FAR_END) &&
            (asked != LINK_SAMPLE || reply->size == link->output_bytes))
            return 1;
    }
    if (link->port.error) link->failure = LOOP_LINK_PORT;
    return 0;
}

int loop_link_ask(loop_link *link, uint8_t type, const void *body, uint32_t size)
{
    /* Attempts are counted, not time, so that a stall of this process is not the far end's fault.
     */
    link->sequence++;
    for (int64_t waited_ns = 0; waited_ns < link->timeout_ns; waited_ns += link->retry_ns) {
        const int64_t deadline_ns = loop_now_ns() + link->retry_ns;
        link->retries += waited_ns > 0;
        send_frame(link, type, body, size, deadline_ns);
        if (await_reply(link, type, deadline_ns)) return 1;
        if (link->failure) return 0;
    }
    link->failure = LOOP_LINK_SILENT;
    return 0;
}

void loop_link_bye(loop_link *link)
{
    link->sequence++;
    for (int n = 0; n < 3; n++)
        send_frame(link, LINK_BYE, 0, 0, loop_now_ns() + 10 * MILLISECOND_NS);
}

/* The last duties stay. Past the limit the gates open, and the next sample ends the run. */
static void hold_output(loop_link *link)
{
    dvoc_output *held = &link->held;
    held->theta += link->sample.nominal;
    link->late++;
    if (++link->late_in_a_row <= link->max_late && !link->failure) return;
    if (!link->failure) link->failure = LOOP_LINK_LATE;
    held->gates = 0;
    held->mode = DVOC_MODE_TRIPPED;
    held->fault = DVOC_FAULT_WATCHDOG;
}

static int ask_in_real_time(loop_link *link, dvoc_input input)
{
    const int64_t deadline_ns = loop_now_ns() + link->window_ns;
    if (input.command != DVOC_COMMAND_NONE) link->command = input.command;
    input.command = link->command;
    link->sequence++;
    send_frame(link, LINK_SAMPLE, &input, link->input_bytes, deadline_ns);
    loop_yield_to_peer();
    if (!await_reply(link, LINK_SAMPLE, deadline_ns)) return 0;
    if (link->port.arrived_ns > deadline_ns) return 0;
    link->command = DVOC_COMMAND_NONE;
    link->late_in_a_row = 0;
    return 1;
}

static int link_step(void *context, const dvoc_input *input, dvoc_output *output)
{
    loop_link *link = context;
    if (link->failure) return LOOP_CONTROLLER_FAILED;
    if (link->window_ns ? ask_in_real_time(link, *input)
                        : loop_link_ask(link, LINK_SAMPLE, input, link->input_bytes))
        memcpy(&link->held, link->reply.body, link->output_bytes);
    else if (link->window_ns)
        hold_output(link);
    else
        return LOOP_CONTROLLER_FAILED;
    *output = link->held;
    return LOOP_OK;
}

loop_controller loop_link_controller(loop_link *link) { return (loop_controller){link, link_step}; }

void loop_far_end_init(loop_far_end *self, uint32_t sample_rate_hz)
{
    dvoc_init(&self->firmware.state);
    self->server.served =
        (link_served){&self->firmware,    sample_rate_hz,   DVOC_LAYOUT,      sizeof(dvoc_settings),
                      sizeof(dvoc_state), dvoc_remote_load, dvoc_remote_step, dvoc_remote_halt};
}

/* As late as the watchdog allows: in a virtual machine, a short timer takes several us to arm. */
static int64_t next_wake_ns(const link_server *server, int64_t now_ns, int64_t end_ns)
{
    if (server->phase != LINK_RUNNING) return end_ns;
    const int64_t now_ms = now_ns / MILLISECOND_NS;
    const uint32_t silent_ms = (uint32_t)now_ms - server->heard_ms;
    const int64_t expiry_ns = (now_ms - silent_ms + server->hello.watchdog_ms + 1) * MILLISECOND_NS;
    return expiry_ns < end_ns ? expiry_ns : end_ns;
}

/* Whether the datagram that has just been read is for the server. Another bench's is refused. */
static int admitted(loop_far_end *self, uint32_t now_ms, uint32_t *size)
{
    loop_port *port = &self->port;
    if (!memcmp(self->bench, port->peer, port->peer_size)) return 1;
    if (!link_server_admit(&self->server, port->buffer, (uint32_t)port->filled, now_ms, size)) {
        port->taken = port->filled;
        return 0;
    }
    memcpy(self->bench, port->peer, port->peer_size);
    return 1;
}

/* Returns the size of the reply that this byte calls for. */
static uint32_t take_byte(loop_far_end *self, uint8_t byte, uint32_t now_ms)
{
    uint32_t size = 0;
    if (self->port.listens && self->port.taken == 1 && !admitted(self, now_ms, &size)) return size;
    return link_server_receive(&self->server, byte, now_ms);
}

void loop_far_end_serve(loop_far_end *self, int64_t span_ns)
{
    link_server *server = &self->server;
    const uint32_t phase = server->phase;
    int64_t now_ns = loop_now_ns();
    const int64_t end_ns = now_ns + span_ns;

    while (now_ns < end_ns && server->phase == phase && !self->port.error) {
        const int byte = loop_port_read(&self->port, next_wake_ns(server, now_ns, end_ns));
        if (byte <= 0 || self->port.taken == self->port.filled) now_ns = loop_now_ns();
        const uint32_t now_ms = (uint32_t)(now_ns / MILLISECOND_NS);
        const uint32_t size = byte < 0 ? 0 : take_byte(self, (uint8_t)byte, now_ms);
        if (size) loop_port_write(&self->port, server->reply, size, now_ns + 100 * MILLISECOND_NS);
        link_server_watch(server, now_ms);
    }
}
