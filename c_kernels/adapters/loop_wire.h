/* A wire between a signal of the bench and a variable of a user's controller. */
#ifndef LOOP_WIRE_H
#define LOOP_WIRE_H

#include "loop_variable.h"

#define LOOP_COMMANDS 6

/* variable = offset + scale * signal. The signal's frequency is in per unit here. */
typedef struct {
    hil_variable port;
    /* An integer of under 64 bits is the bits of `mask` from `shift` on, and `sign` is the top one
     * if it is signed. Only a field leaves other bits in its port. Any other number has no mask.
     */
    uint64_t mask, sign;
    int shift, is_field;
    int signal;
    double scale, offset;
    /* What does not change from sample to sample: see loop_wire_prepare and loop_ports_connect. */
    double per_scale;
    uint64_t first, span;
    int sensed;
    uint64_t last; /* the port's bits, when they were last looked at for news */
    /* A wire that `counts` carries the whole numbers from least to most. Beyond them it clips, as
     * a converter does, or `wraps`, as a register does.
     */
    int counts, wraps;
    double least, most;
    int64_t overflows; /* the samples at which it did either, */
    double furthest;   /* and the value that lay furthest out */
    /* A wire for commands carries the code of each for `hold` samples, or until the controller
     * takes it. The first code stands for no command. One that is NaN is not for this wire.
     */
    double codes[LOOP_COMMANDS];
    int64_t hold, held;
    uint32_t command;
} loop_wire;

/* The variable itself. A value that is written must fit it. */
double loop_wire_get(const loop_wire *wire);
void loop_wire_set(const loop_wire *wire, double value);

/* Call it once, before the functions below. */
void loop_wire_prepare(loop_wire *wire);

/* The signal. A wire that counts carries NaN as 0. */
double loop_wire_read(loop_wire *wire);
void loop_wire_write(loop_wire *wire, double signal);

/* Whether to read it again may do more than give the same signal as before. */
int loop_wire_has_news(loop_wire *wire);

/* Call it at each sample. A command that is to `stay` does not run out. */
void loop_wire_command(loop_wire *wire, uint32_t command, int stay);

#endif
