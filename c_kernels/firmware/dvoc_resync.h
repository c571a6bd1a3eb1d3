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

#define DVOC_RESYNC_PARTS 7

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
    dvoc_vec cross;         /* the sums of this cycle: of X, */
    dvoc_abc lines;         /* of the squares of the far side's line voltages, */
    dvoc_real omega_offset; /* and of the oscillator's */
    /* What the last cycle has shown, of the far side less the near side: */
    dvoc_word fit;         /* 1 if both are fit to be joined */
    dvoc_vec axis, before; /* X, then X / |X| or 0, and that of the cycle before */
    dvoc_real voltage, angle, slip, smooth_slip;
    dvoc_real own_offset, far_square; /* the means of the oscillator's, and of |v_far|^2 */
} dvoc_resync_state;

void dvoc_resync_init(dvoc_resync_state *state);

/* Take a command and the auxiliary contact. Returns 1 if the breaker is to be closed. */
int dvoc_resync_obey(dvoc_resync_state *state, dvoc_word mode, dvoc_word command, int closed);

/* Whether the two functions below have anything to do. They are for a running inverter. */
int dvoc_resync_busy(const dvoc_resync_state *state);

/* Take a sample. */
void dvoc_resync_sum(dvoc_resync_state *state, const dvoc_abc *v_far, const dvoc_abc *v_near,
                     dvoc_real omega_offset);

/* End a cycle. Each part from 0 on takes a sample, so that no step is much the longest. `withheld`
 * is over 0 while a limit holds the inverter's power down, and under 0 while one holds it up.
 */
void dvoc_resync_part(dvoc_resync_state *state, const dvoc_resync_gains *gains, dvoc_word part,
                      dvoc_real rho, dvoc_real withheld);

#endif
