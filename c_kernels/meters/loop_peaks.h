/* The peaks between samples, which a bridge hides from its controller.
 *
 * Behind a plain averaged bridge, the system looks at every sample, for it has a quick way. Behind
 * any other, looking can take longer than a step. But while nothing moves, each cycle's peaks
 * are those of the cycle before. So the loop stops looking after three cycles in which every
 * inverter stood still. It looks again at an event, when a window opens, and when an inverter
 * leaves the range that it kept to in those cycles.
 */
#ifndef LOOP_PEAKS_H
#define LOOP_PEAKS_H

#include "loop_monitor.h"

typedef struct {
    int wanted;           /* by some window */
    int pauses;           /* while all is still */
    int rough;            /* the last sample that it looked at was not smooth */
    int64_t woken, until; /* it looks at these samples, and at least up to the second */
} loop_peaks;

/* Whether a signal may leave its range, if it moves by at most `motion` from its value in a row. */
int loop_range_in_reach(const loop_range *range, const double *row, double motion);

/* Something happens at this sample. */
void loop_peaks_wake(loop_peaks *peaks, const loop_world *world);

/* Widen the windows that ask for it, by what the system passes on its way to the next sample. */
void loop_peaks_search(loop_peaks *peaks, loop_monitor *monitor, const loop_system *system,
                      const loop_world *world, const double *row);

#endif
