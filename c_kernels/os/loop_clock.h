/* The monotonic clock, waiting on it, and how a thread is scheduled. */
#ifndef LOOP_CLOCK_H
#define LOOP_CLOCK_H

#include <stdint.h>

int64_t loop_now_ns(void);

/* It may return early, if a signal comes or the time is too short for the system's timers. */
void loop_sleep_until(int64_t due_ns);

/* Ask that this thread's sleeps end on time. By default, one may overshoot by 50 us. */
void loop_sleep_precisely(void);

/* A far end at our priority on our core then answers before we wait, which saves arming a timer.
 * At normal priority it does nothing: a yield could give the core to any program for milliseconds.
 */
void loop_yield_to_peer(void);

/* Both are for this thread, and return an errno or 0. Windows has one priority for all of 1 to 99.
 */
int loop_raise_priority(int priority);
int loop_keep_to_core(int core);

#endif
