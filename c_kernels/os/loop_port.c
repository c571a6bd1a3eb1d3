#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include "loop_port.h"

#ifndef _WIN32
#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

#include "loop_clock.h"

enum { MICROSECOND_NS = 1000 };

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

void loop_port_stamp_arrivals(loop_port *port)
{
    const int on = 1;
    if (port->datagrams) setsockopt(port->fd, SOL_SOCKET, SO_TIMESTAMP, &on, sizeof on);
}

/* A stamp is by the wall clock. Return it by the monotonic one, erring late. */
static int64_t stamp_in_ns(struct timeval stamp)
{
    int64_t before_ns, after_ns;
    struct timespec wall;
    int tries = 3; /* a stall between the clocks would count as lateness */
    do {
        before_ns = loop_now_ns();
        clock_gettime(CLOCK_REALTIME, &wall);
        after_ns = loop_now_ns();
    } while (after_ns - before_ns > 5 * MICROSECOND_NS && --tries);

    const int64_t age_ns = (int64_t)(wall.tv_sec - stamp.tv_sec) * 1000000000 + wall.tv_nsec -
                           (int64_t)(stamp.tv_usec + 1) * MICROSECOND_NS;
    return age_ns > 0 ? after_ns - age_ns : after_ns;
}

static ssize_t read_datagram(loop_port *port)
{
    union { struct cmsghdr aligned; char bytes[CMSG_SPACE(sizeof(struct timeval))]; } control;
    struct iovec place = {port->buffer, LOOP_PORT_BUFFER};
    struct msghdr message = {.msg_name = port->peer,
                             .msg_namelen = sizeof port->peer,
                             .msg_iov = &place,
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = sizeof control};
    const ssize_t count = recvmsg(port->fd, &message, 0);
    if (count <= 0) return count;
    port->peer_size = message.msg_namelen;

    const struct cmsghdr *part = CMSG_FIRSTHDR(&message);
    if (part && part->cmsg_level == SOL_SOCKET && part->cmsg_type == SCM_TIMESTAMP) {
        struct timeval stamp;
        memcpy(&stamp, CMSG_DATA(part), sizeof stamp);
        port->arrived_ns = stamp_in_ns(stamp);
    } else {
        port->arrived_ns = loop_now_ns();
    }
    return count;
}

static ssize_t read_stream(loop_port *port)
{
    const ssize_t count = read(port->fd, port->buffer, LOOP_PORT_BUFFER);
    port->arrived_ns = loop_now_ns();
    return count;
}

static void fill_buffer(loop_port *port)
{
    const ssize_t count = port->datagrams ? read_datagram(port) : read_stream(port);
    if (count < 0) note_error(port);
    if (count == 0 && !port->datagrams) port->error = EIO; /* ready, yet empty: it was unplugged */
    if (count <= 0) return;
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
#endif
