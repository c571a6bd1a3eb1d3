#include "loop_port.h"

#ifdef _WIN32
#include <errno.h>
#include <winsock2.h>

#include "loop_clock.h"

enum {
    MILLISECOND_NS = 1000000,
    /* A write ends only when its bytes have left, and to cancel it would cut a frame short. */
    LEAST_TRANSFER_MS = 100
};

static int64_t ns_until(int64_t deadline_ns)
{
    const int64_t left_ns = deadline_ns - loop_now_ns();
    return left_ns > 0 ? left_ns : 0;
}

/* A datagram that nobody took, or that is too long, is a lost frame and not a failed port. */
static void note_socket_error(loop_port *port)
{
    const int error = WSAGetLastError();
    if (error != WSAEWOULDBLOCK && error != WSAECONNRESET && error != WSAEMSGSIZE)
        port->error = EIO;
}

static int await_socket(const loop_port *port, int to_write, int64_t wait_ns)
{
    fd_set wanted = {1, {(SOCKET)port->fd}};
    const struct timeval wait = {(long)(wait_ns / 1000000000), (long)(wait_ns % 1000000000 / 1000)};
    return select(0, to_write ? NULL : &wanted, to_write ? &wanted : NULL, NULL, &wait) != 0;
}

static int read_datagram(loop_port *port, int64_t wait_ns)
{
    int size = sizeof port->peer;
    if (!await_socket(port, 0, wait_ns)) return 0;
    const int count = recvfrom((SOCKET)port->fd, (char *)port->buffer, LOOP_PORT_BUFFER, 0,
                               (struct sockaddr *)port->peer, &size);
    if (count < 0) note_socket_error(port);
    if (count > 0) port->peer_size = (uint32_t)size;
    return count;
}

static void write_datagram(loop_port *port, const char *bytes, int size, int64_t deadline_ns)
{
    const struct sockaddr *peer = port->listens ? (struct sockaddr *)port->peer : NULL;
    while (sendto((SOCKET)port->fd, bytes, size, 0, peer, peer ? (int)port->peer_size : 0) < 0) {
        note_socket_error(port);
        if (port->error || !ns_until(deadline_ns)) return;
        await_socket(port, 1, ns_until(deadline_ns));
    }
}

/* Write `bytes`, or with none read into the buffer. Returns how many went or came in time. */
static int transfer(loop_port *port, const uint8_t *bytes, DWORD size, DWORD wait_ms)
{
    const HANDLE line = (HANDLE)(intptr_t)port->fd;
    OVERLAPPED pending = {.hEvent = CreateEventW(NULL, TRUE, FALSE, NULL)};
    DWORD count = 0;
    const int begun = (bytes ? WriteFile(line, bytes, size, NULL, &pending)
                             : ReadFile(line, port->buffer, size, NULL, &pending)) ||
                      GetLastError() == ERROR_IO_PENDING;
    const int late = begun && WaitForSingleObject(pending.hEvent, wait_ms) != WAIT_OBJECT_0;
    if (late) CancelIoEx(line, &pending);
    if (!begun || (!GetOverlappedResult(line, &pending, &count, TRUE) && !late)) port->error = EIO;
    CloseHandle(pending.hEvent);
    return (int)count;
}

/* Take all that has come, or else wait for one byte. */
static int read_stream(loop_port *port, int64_t wait_ns)
{
    COMSTAT status;
    DWORD errors;
    if (!ClearCommError((HANDLE)(intptr_t)port->fd, &errors, &status))
        port->error = EIO;
    else if (status.cbInQue)
        return transfer(port, NULL, min(status.cbInQue, LOOP_PORT_BUFFER), LEAST_TRANSFER_MS);
    else if (wait_ns >= MILLISECOND_NS)
        return transfer(port, NULL, 1, (DWORD)(wait_ns / MILLISECOND_NS));
    return 0;
}

void loop_port_stamp_arrivals(loop_port *port) { (void)port; }

int loop_port_read(loop_port *port, int64_t deadline_ns)
{
    while (port->taken == port->filled && !port->error) {
        const int64_t left_ns = ns_until(deadline_ns), wait_ns = port->spin ? 0 : left_ns;
        const int count = (port->datagrams ? read_datagram : read_stream)(port, wait_ns);
        if (count > 0) {
            port->arrived_ns = loop_now_ns();
            port->filled = count;
            port->taken = 0;
            port->bytes_read += count;
        }
        if (!left_ns) break;
    }
    return port->taken < port->filled ? port->buffer[port->taken++] : -1;
}

void loop_port_write(loop_port *port, const uint8_t *bytes, uint32_t size, int64_t deadline_ns)
{
    const DWORD left_ms = (DWORD)(ns_until(deadline_ns) / MILLISECOND_NS);
    if (port->error) return;
    if (port->datagrams)
        write_datagram(port, (const char *)bytes, (int)size, deadline_ns);
    else
        transfer(port, bytes, size, max(left_ms, LEAST_TRANSFER_MS));
}
#endif
