#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include "loop_clock.h"

#include <time.h>
#ifdef __linux__
#include <sched.h>
#include <sys/prctl.h>
#endif

int64_t loop_now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

void loop_sleep_until(int64_t due_ns)
{
#ifdef __linux__
    const struct timespec due = {due_ns / 1000000000, due_ns % 1000000000};
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
#else
    const struct timespec left = {0, due_ns - loop_now_ns()};
    nanosleep(&left, NULL);
#endif
}

void loop_sleep_precisely(void)
{
#ifdef __linux__
    prctl(PR_SET_TIMERSLACK, 1, 0, 0, 0);
#endif
}

void loop_yield_to_peer(void)
{
#ifdef __linux__
    if (sched_getscheduler(0) == SCHED_FIFO) sched_yield();
#endif
}
