/* Bytes through a serial port or a UDP socket, with deadlines. */
#ifndef LOOP_PORT_H
#define LOOP_PORT_H

#include <stdint.h>

#define LOOP_PORT_BUFFER 2048

typedef struct {
    int fd; /* it must not block. On Windows: a socket, or an overlapped handle with no time-outs */
    int datagrams, spin;
    int error; /* the errno that made the port unusable, or 0 */
    int64_t bytes_read;

    uint8_t buffer[LOOP_PORT_BUFFER];
    int filled, taken;
    /* When the buffer's bytes came, by the kernel's stamp. With no stamp, when they were read. */
    int64_t arrived_ns;
    uint64_t peer[16]; /* who sent the last datagram, if the socket `listens` for anyone */
    uint32_t peer_size;
    int listens;
} loop_port;

/* Ask the kernel to note when each datagram arrives. */
void loop_port_stamp_arrivals(loop_port *port);

/* The next byte, or -1 if none has come by the deadline or the port has failed. */
int loop_port_read(loop_port *port, int64_t deadline_ns);

/* What the port has not taken by the deadline is lost, as it might be on the wire. */
void loop_port_write(loop_port *port, const uint8_t *bytes, uint32_t size, int64_t deadline_ns);

#endif
