/* The gates: an inverter's state as they show it, and what they must never do.
 *
 * An inverter runs while its gates are on. It has tripped when they are off and it reports a fault,
 * and it then counts as tripped until a reset. Where its standard allows it, it may also cease for
 * a moment, with no fault, while the voltage is outside a band.
 */
#ifndef LOOP_GATES_H
#define LOOP_GATES_H

#include <stdint.h>

enum loop_misconduct {
    LOOP_OPENED_UNASKED,  /* with no fault and no command */
    LOOP_STAYED_ON,       /* though the controller reported a fault, or that it had stopped */
    LOOP_CLOSED_TRIPPED,  /* after a trip, with no reset */
    LOOP_CLOSED_UNASKED,  /* with no start command */
    LOOP_NOT_STOPPED,     /* in time, after a stop command */
    LOOP_NOT_RESUMED,     /* in time, after a momentary cessation */
    LOOP_MISCONDUCTS
};

/* Times are in samples. */
typedef struct {
    double low, high; /* the band of the voltage. With `high` at 0, no cessation is allowed */
    int64_t least;    /* the voltage must have been outside it for so long, */
    int64_t cease, resume; /* and at most so long ago; by then the gates must be on again */
    int64_t outside;       /* how long it has been outside now */
    int64_t outside_at;    /* when it last had been for long enough */
    int ceased;
} loop_cessation;

typedef struct {
    int64_t grace; /* the samples by which a report may lag or lead the gates */
    int64_t stop_time, stop_by;
    loop_cessation cessation;
    int started;   /* the last of the commands to start and to stop was a start */
    int on, latched;
    int64_t commanded_until, resetting_until;
    int found[LOOP_MISCONDUCTS];
    int64_t first[LOOP_MISCONDUCTS]; /* the sample at which each was first found */
} loop_gates;

/* Begin at sample k. */
void loop_gates_start(loop_gates *gates, int64_t k);

void loop_gates_command(loop_gates *gates, int64_t k, uint32_t command);

/* Take the gates and the size of the voltage at sample k, with the controller's own mode and fault.
 * Returns the true mode.
 */
uint32_t loop_gates_check(loop_gates *gates, int64_t k, int on, double e_mag, uint32_t mode,
                          int faulted);

#endif
