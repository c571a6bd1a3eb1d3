/* The switches whose instants are decided during the run: contactors, and controlled breakers.
 *
 * A contactor is closed while its coil is on. A breaker latches: it is told to close when its coil's
 * bit rises, and to open when that falls, and once it moves it goes all the way. So it stays where
 * an event has put it. Either takes its operating time. Its auxiliary contact moves with its main
 * ones, which then conduct until their currents pass zero.
 */
#ifndef LOOP_SWITCHGEAR_H
#define LOOP_SWITCHGEAR_H

#include "../meters/loop_synchroscope.h"
#include "loop_sampled.h"

/* A welded switch is closed. A dead one's coil does nothing. */
enum loop_switch_fault { LOOP_SWITCH_SOUND, LOOP_SWITCH_WELDED, LOOP_SWITCH_DEAD };

typedef struct {
    int unit;
    uint32_t bit;    /* a dvoc_switch */
    int commanded;   /* if not, a contactor's coil is on, and a breaker's is never used */
    int64_t time[2]; /* in samples: to open, and to close */

    int way; /* its place in a circuit's `operated`, or -1 if it is no part of the netlist */
    int probes[LOOP_SIDES];
    loop_synchroscope scope;
    /* A breaker need not close to a far side outside these, which is looked at once in a cycle. */
    double voltage_band[2], omega_offset_band[2];
    int64_t barred_at; /* when it last was */

    int fault, coil, wanted, moving;
    int64_t due, fault_since;
} loop_switch;

/* The contacts of a switch have touched or parted. The rest is of that instant. */
typedef struct {
    int64_t sample, barred_at;
    int number, closed, by_controller, gates;
    loop_side_reading sides[LOOP_SIDES]; /* if it has closed in the netlist */
    double link_vdc, source_vdc;
} loop_operation;

/* Whether an inverter's gates have been on while its DC contactor was open: if they came on so, or
 * stayed on for more than `grace` samples.
 */
typedef struct { int64_t grace, samples, first; int was_on, found; } loop_unfed;

/* A column that shows a bit of an inverter's contacts, or with a `unit` of -1, a breaker. */
typedef struct { int column, unit, which; } loop_position;

typedef struct loop_switchgear {
    loop_switch *switches;
    loop_unfed *unfed; /* for each inverter */
    const loop_position *positions;
    int switch_count, position_count;
    loop_operation *operations; /* the earliest ones */
    int operation_count, operation_capacity;
} loop_switchgear;

/* Let the circuit of this number take over, at the start of a sample. */
void loop_switchgear_enter(loop_sampled *self, loop_world *world, int number);

/* Carry out a LOOP_OPERATE or a LOOP_SWITCH_FAULT. */
void loop_switchgear_act(loop_sampled *self, loop_world *world, const loop_event *event);

/* The `move` of a loop_system. */
int loop_switchgear_move(void *self, loop_world *world, double *row);

#endif
