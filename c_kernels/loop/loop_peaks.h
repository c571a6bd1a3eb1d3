/* The peaks between samples, which a switched bridge hides from its controller.
 *
 * Looking for them takes ten times as long as a step. But while nothing moves, each cycle's peaks
 * are those of the cycle before. So the loop looks for three cycles after each event, after a
 * window opens, and after any inverter has moved from where it was.
 */
#ifndef LOOP_PEAKS_H
#define LOOP_PEAKS_H

#include "loop_watch.h"

typedef struct {
    int wanted;    /* by some window */
    int64_t until; /* it looks at the samples before this one */
    double stood[PLANT_MAX_BRIDGES][4];
} loop_peaks;

/* Something happens at this sample. */
void loop_peaks_wake(loop_peaks *peaks, const loop_world *world);

/* Widen the windows that ask for it, by what the system passes on its way to the next sample. */
void loop_peaks_watch(loop_peaks *peaks, loop_watch *watch, const loop_system *system,
                      const loop_world *world, const double *row);

#endif
