#include "loop_pace.h"

#include <math.h>

#include "../os/loop_clock.h"

static int64_t wait_until(int64_t due_ns, int spin)
{
    int64_t now_ns;
    while ((now_ns = loop_now_ns()) < due_ns)
        if (!spin) loop_sleep_until(due_ns);
    return now_ns;
}

static void count_time(loop_histogram *histogram, int64_t ns, int64_t step)
{
    const int bin = ns > 1 ? (int)(log2((double)ns) * LOOP_BINS_PER_OCTAVE) : 0;
    histogram->counts[bin < LOOP_TIME_BINS ? bin : LOOP_TIME_BINS - 1]++;
    if (ns > histogram->worst_ns) {
        histogram->worst_ns = ns;
        histogram->worst_at = step;
    }
}

static int asked_to_stop(const loop_pace *pace)
{
    return __atomic_load_n(&pace->stop, __ATOMIC_RELAXED);
}

/* If the ring is full the step waits for its reader, and that shows as a slow step. */
static int take_step(const loop_pace *pace, loop *paced)
{
    const int64_t next = paced->world.k + 1;
    int status;
    while ((status = loop_run(paced, next)) == LOOP_OK && paced->world.k < next) {
        if (asked_to_stop(pace)) return LOOP_STOPPED;
        loop_sleep_until(loop_now_ns() + 100000);
    }
    if (status == LOOP_OK) loop_tap(paced);
    return status;
}

/* Linux's timer tick comes at whole multiples of its own period on this clock, which is usually a
 * whole number of steps. So it always falls at the same place in a step's period, and that place
 * must not be within the step. A loop that sleeps is woken by the tick's own interrupt. One that
 * spins has the tick in the middle of the period, while it waits.
 */
static int64_t first_step_ns(const loop_pace *pace)
{
    const double periods = ceil((double)loop_now_ns() / pace->period_ns) + (pace->spin ? 1.5 : 1);
    return (int64_t)(periods * pace->period_ns);
}

int loop_pace_run(loop_pace *pace, loop *paced, int64_t steps)
{
    loop_sleep_precisely();
    pace->epoch_ns = first_step_ns(pace);
    for (int64_t n = 0; pace->steps < steps; n++) {
        if (asked_to_stop(pace)) return LOOP_STOPPED;
        const int64_t due_ns = pace->epoch_ns + (int64_t)((double)n * pace->period_ns);
        const int64_t began_ns = wait_until(due_ns, pace->spin);
        const int status = paced ? take_step(pace, paced) : LOOP_OK;
        const int64_t ended_ns = loop_now_ns();
        if (status != LOOP_OK) return status;

        count_time(&pace->lateness, began_ns - due_ns, pace->steps);
        count_time(&pace->step_time, ended_ns - began_ns, pace->steps);
        pace->missed += (double)(ended_ns - due_ns) > pace->period_ns;
        pace->steps++;
        if (pace->missed > pace->max_missed || began_ns - due_ns > pace->max_late_ns)
            return LOOP_OVERRUN;
    }
    return LOOP_OK;
}
