#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include "loop_port.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include "loop_pace.h"

/* Returns 1 if the port is ready, or has an error to tell. */
static int await_port(const loop_port *port, short events, int64_t deadline_ns)
{
    struct pollfd wanted = {port->fd, events, 0};
    int64_t left_ns = port->spin ? 0 : deadline_ns - loop_now_ns();
    if (left_ns < 0) left_ns = 0;
#ifdef __linux__
    const struct timespec left = {left_ns / 1000000000, left_ns % 1000000000};
    return ppoll(&wanted, 1, &left, NULL) > 0;
#else
    return poll(&wanted, 1, (int)(left_ns / 1000000)) > 0;
#endif
}

/* A datagram that nobody took is a lost frame, not a failed port. */
static void note_error(loop_port *port)
{
    if (errno != EAGAIN && errno != EINTR && errno != ECONNREFUSED) port->error = errno;
}

static void fill_buffer(loop_port *port)
{
    socklen_t size = sizeof port->peer;
    const ssize_t count = port->datagrams ? recvfrom(port->fd, port->buffer, LOOP_PORT_BUFFER, 0,
                                                     (struct sockaddr *)port->peer, &size)
                                          : read(port->fd, port->buffer, LOOP_PORT_BUFFER);
    if (count < 0) note_error(port);
    if (count == 0 && !port->datagrams) port->error = EIO; /* ready, yet empty: it was unplugged */
    if (count <= 0) return;
    port->peer_size = size;
    port->filled = (int)count;
    port->taken = 0;
    port->bytes_read += count;
}

int loop_port_read(loop_port *port, int64_t deadline_ns)
{
    while (port->taken == port->filled && !port->error) {
        const int expired = loop_now_ns() >= deadline_ns;
        if (await_port(port, POLLIN, deadline_ns)) fill_buffer(port);
        if (expired) break;
    }
    return port->taken < port->filled ? port->buffer[port->taken++] : -1;
}

void loop_port_write(loop_port *port, const uint8_t *bytes, uint32_t size, int64_t deadline_ns)
{
    while (size > 0 && !port->error) {
        const ssize_t count =
            port->listens
                ? sendto(port->fd, bytes, size, 0, (struct sockaddr *)port->peer, port->peer_size)
                : write(port->fd, bytes, size);
        if (count > 0) {
            bytes += count;
            size -= (uint32_t)count;
            continue;
        }
        note_error(port);
        if (loop_now_ns() >= deadline_ns) return;
        await_port(port, POLLOUT, deadline_ns);
    }
}
