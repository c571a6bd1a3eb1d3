/* The meter: what an instrument at an inverter's capacitor reads, whatever the controller says.
 *
 * Like a protection relay, it takes a fixed number of points in each cycle, and spaces them by the
 * frequency that it has measured. So whatever repeats in every cycle, as harmonics and unbalance
 * do, leaves its readings still. With N points, and x(n) the space vector at point n:
 *
 *   X     = mean of x(n) exp(-j 2 pi n / N) over the last N points     the positive sequence
 *   delta = the angle of E at the middle of those points, less the nominal rotation
 *   omega = how far that angle has turned over the last N points, over the time that they took
 */
#ifndef LOOP_METER_H
#define LOOP_METER_H

#include "../world/loop_signals.h"
#include "loop_cycle.h"

/* `waves` are p, q and e_mag. */
typedef struct { plant_vec e, i; double waves[3]; } loop_reading;

/* A time that lies `fraction` of the way from a sample to the next one. */
typedef struct { int64_t sample; double fraction; } loop_instant;

typedef struct {
    plant_vec e, i;    /* in the meter's own frame */
    double gap;        /* in samples, since the point before */
    double turn, span; /* how far the phasor has turned since then; in how many samples */
} loop_point;

typedef struct {
    double h;           /* the nominal angle of one sample */
    double frame_omega; /* the frequency that the points are spaced by. Set it before the start */
    double omega, delta;

    int64_t next;       /* the next sample that the meter needs */
    loop_instant point; /* the next point */
    loop_instant sixth; /* the next sixth of this cycle, or INT64_MAX after the fifth */
    int sixths;
    double gap;
    int slot;
    loop_reading before; /* at the sample that it took last */
    plant_vec i_at_start, i_at_sixths; /* in the stationary frame. The second is a sum */
    plant_vec axes[LOOP_POINTS];
    loop_point points[LOOP_POINTS];
    loop_wave_point waves[LOOP_POINTS];
    plant_vec e_sum, i_sum, last_live; /* last_live is the last e_sum that had an angle */
    int dead;
    double gap_sum, turn_sum, span_sum;
} loop_meter;

/* Begin at the first sample, as if all had been steady until then. `own` is the inverter's part of
 * the row. Its angle is taken within half a turn of the source's, plus `shift`.
 */
void loop_meter_start(loop_meter *meter, const loop_world *world, const double *own, double shift);

/* Take sample `next`. Returns 1, and fills in `cycle` but for its gates, if that has ended. */
int loop_meter_take(loop_meter *meter, const double *own, loop_cycle *cycle);

/* The inverter current's phasor, with the voltage's along the real axis. */
plant_vec loop_meter_current(const loop_meter *meter);
double loop_meter_voltage(const loop_meter *meter);

#endif
