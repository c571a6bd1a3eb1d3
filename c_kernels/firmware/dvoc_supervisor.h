/* Supervisor: the life cycle of the inverter. The gates are on in soft start and running alone.
 *
 *   stopped --start--> synchronising --bus live and matched--------------> running
 *                            +---------bus dead--> soft start --ramp done--> running
 *
 * Behind an AC contactor, every start is a soft start, in which the filter is matched to the bus.
 * When the contactor has closed, a live bus leads to running, and a dead one to the ramp.
 *
 * Stop leads to stopped. A fault leads to tripped, from any state. The first fault is latched;
 * only a reset clears it, and a reset leads to stopped, never to switching.
 */
#ifndef DVOC_SUPERVISOR_H
#define DVOC_SUPERVISOR_H

#include "dvoc_protection.h"

/* These numbers never change. */
enum dvoc_mode {
    DVOC_MODE_STOPPED = 0,
    DVOC_MODE_SYNCHRONISING = 1,
    DVOC_MODE_SOFT_START = 2,
    DVOC_MODE_RUNNING = 3,
    DVOC_MODE_TRIPPED = 4
};

/* A command that does not apply to the present mode does nothing, so it is safe to repeat. */
enum dvoc_command {
    DVOC_COMMAND_NONE = 0,
    DVOC_COMMAND_START = 1,
    DVOC_COMMAND_STOP = 2,
    DVOC_COMMAND_RESET = 3,
    DVOC_COMMAND_SYNCHRONISE = 4, /* pull the island into step, and close the breaker */
    DVOC_COMMAND_ISLAND = 5       /* open the breaker */
};

enum dvoc_bus {
    DVOC_BUS_UNMATCHED = 0,
    DVOC_BUS_DEAD = 1,
    DVOC_BUS_MATCHED = 2,
    DVOC_BUS_BARRED = 3 /* the inverter may not enter service on it yet. This never times out */
};

typedef struct {
    dvoc_word hold_samples;    /* how long the bus must stay dead, or matched */
    dvoc_word timeout_samples; /* how long synchronising may take */
    dvoc_word ramp_samples;    /* how long the soft start lasts */
} dvoc_supervisor_times;

typedef struct {
    dvoc_word mode, fault;
    dvoc_word elapsed;   /* samples since synchronising or the soft start began */
    dvoc_word bus, held; /* what the bus has been, and for how many samples */
} dvoc_supervisor_state;

void dvoc_supervisor_trip(dvoc_supervisor_state *state, dvoc_word fault);

void dvoc_supervisor_step(dvoc_supervisor_state *state, const dvoc_supervisor_times *times,
                          dvoc_word command, dvoc_word fault, dvoc_word bus);

/* In place of that step, while the gates are on and the AC contactor is open. Returns 1 if the bus
 * has been dead or matched for long enough to close it.
 */
int dvoc_supervisor_match(dvoc_supervisor_state *state, const dvoc_supervisor_times *times,
                          dvoc_word bus);

/* That contactor has closed. */
void dvoc_supervisor_join(dvoc_supervisor_state *state);

#endif
