/* What the meter keeps of each cycle: its means, and the ripple within it.
 *
 * Whatever a source, a sensor's error or a bridge forces is the same in every cycle, so it shows in
 * `ripple` but not in `unrest`. Only an offset forces `dc`.
 */
#ifndef LOOP_CYCLE_H
#define LOOP_CYCLE_H

#include <stdint.h>

/* A prime, so that no low harmonic looks like the fundamental. */
#define LOOP_POINTS 13

/* Python reads these as rows of doubles. */
typedef struct {
    double sample;                    /* at its end */
    double gates;                     /* 1 if they were on throughout, and else 0 */
    double p, q, e_mag, omega, i_mag; /* means. i_mag is the current's positive sequence */
    double ripple;    /* the RMS of p, q and e_mag together, about straight lines */
    double unrest;    /* the same, of how they differ from the cycle before */
    double dc;        /* in the current */
    /* How far the ripple and the unrest move in one sample, for their size. That tells how fast. */
    double ripple_pace, unrest_pace;
} loop_cycle;

/* p, q and e_mag at one point. Each has its value, its change since a cycle before, and the slopes
 * of those two.
 */
enum { LOOP_VALUE = 0, LOOP_CHANGE = 3, LOOP_SLOPE = 6, LOOP_CHANGE_SLOPE = 9, LOOP_WAVES = 12 };
typedef struct { double of[LOOP_WAVES]; } loop_wave_point;

/* Replace a point of the last cycle by one that lies `share` of the way between two samples. */
void loop_cycle_renew(loop_wave_point *point, const double before[3], const double after[3],
                      double share);

/* Fill in all that follows from the points. */
void loop_cycle_sum_up(const loop_wave_point points[LOOP_POINTS], loop_cycle *cycle);

/* Whether some cycles are flat. Each mean spans less than it does in `most`, and each of the others
 * stays below its value there.
 */
int loop_cycles_are_flat(const loop_cycle *cycles, int64_t count, loop_cycle most);

#endif
