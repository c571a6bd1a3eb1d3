/* Resynchronising: on a command, pull the island into step with the far side of a breaker, and
 * close it. Once in each nominal cycle, with X the mean of v_far conj(v_near) over that cycle:
 *
 *   angle    = arg X
 *   slip     = the change of that angle, over the time of a cycle
 *   omega   += bound(k_omega (slip + bound(k_angle angle, slip_max)), omega_step)
 *   voltage += k_voltage (|v_far| - |X| / |v_far|)
 *
 * The two offsets reach the oscillator as a shift of its set point, so a machine in the island
 * follows by its own droop. Neither grows while the inverter is at a limit.
 *
 * The breaker is told to close when the slip, the voltage, and the angle that the contacts will
 * meet, angle + lead slip, have all been within their tolerances for `hold_cycles`. The offsets
 * then go back to zero in a straight line. So they do while the far side is outside its window, or
 * has the other sequence, and the command then waits.
 *
 * At all other times the coil follows the auxiliary contact, so the breaker stays where it is.
 */
#ifndef DVOC_RESYNC_H
#define DVOC_RESYNC_H

#include "dvoc_supervisor.h"

enum dvoc_resync_task {
    DVOC_RESYNC_IDLE = 0,
    DVOC_RESYNC_PULLING = 1,
    DVOC_RESYNC_CLOSING = 2,
    DVOC_RESYNC_OPENING = 3
};

typedef struct { dvoc_real omega, voltage; } dvoc_offsets;

typedef struct {
    dvoc_word cycle_samples;
    dvoc_real per_sample, per_cycle; /* 1 over the samples of a cycle, and over its angle */
    dvoc_real v_squared_min, v_squared_max, omega_offset_min, omega_offset_max; /* the window */
    dvoc_real k_angle, slip_max, k_omega, omega_step, k_voltage;
    dvoc_offsets most, hand_back;    /* their bounds, and their steps back to zero */
    dvoc_vec per_omega, per_voltage; /* the set point's shift for each unit of them */
    dvoc_real slip_tolerance, angle_tolerance, voltage_tolerance;
    dvoc_real stalled_tolerance; /* of the voltage, if it can be pulled no further */
    dvoc_real lead;
    dvoc_word hold_cycles, closing_cycles; /* after the second, a breaker has failed to close */
} dvoc_resync_gains;

typedef struct {
    dvoc_vec shift; /* to be added to the set point */
    dvoc_offsets offsets;
    dvoc_word task, cycles; /* for how long it has been in step, or the breaker on its way */
    dvoc_word next;         /* the task that follows an opening */
    dvoc_word samples;
    dvoc_vec cross; /* the sums of this cycle: of X, */
    dvoc_abc lines; /* of the squares of the far side's line voltages, */
    dvoc_real omega_offset; /* and of the oscillator's */
    dvoc_vec before;        /* X / |X| in the cycle before, or 0 */
    dvoc_real slip;         /* smoothed */
} dvoc_resync_state;

/* What the rest of the firmware is doing. */
typedef struct {
    dvoc_word mode;
    dvoc_real omega_offset, rho;
    dvoc_real withheld; /* over 0 while a limit holds its power down, and under 0 for up */
} dvoc_resync_inverter;

void dvoc_resync_init(dvoc_resync_state *state);

/* Take a command and the auxiliary contact. Returns 1 if the breaker is to be closed. */
int dvoc_resync_obey(dvoc_resync_state *state, dvoc_word mode, dvoc_word command, int closed);

/* Whether dvoc_resync_step has anything to do. */
int dvoc_resync_busy(const dvoc_resync_state *state);

void dvoc_resync_step(dvoc_resync_state *state, const dvoc_resync_gains *gains,
                      const dvoc_resync_inverter *inverter, dvoc_vec v_far, dvoc_vec v_near);

#endif
