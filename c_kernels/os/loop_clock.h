/* The monotonic clock, and waiting on it. */
#ifndef LOOP_CLOCK_H
#define LOOP_CLOCK_H

#include <stdint.h>

int64_t loop_now_ns(void);

/* It may return early, if a signal comes. */
void loop_sleep_until(int64_t due_ns);

/* Ask that this thread's sleeps end on time. By default, one may overshoot by 50 us. */
void loop_sleep_precisely(void);

/* A far end at our priority on our core then answers before we wait, which saves arming a timer.
 * At normal priority it does nothing: a yield could give the core to any program for milliseconds.
 */
void loop_yield_to_peer(void);

#endif
