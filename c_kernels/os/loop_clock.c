#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include "loop_clock.h"

#ifndef _WIN32
#include <errno.h>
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

int loop_raise_priority(int priority)
{
#ifdef __linux__
    const struct sched_param wanted = {.sched_priority = priority};
    return sched_setscheduler(0, SCHED_FIFO, &wanted) ? errno : 0;
#else
    return (void)priority, ENOSYS;
#endif
}

int loop_keep_to_core(int core)
{
#ifdef __linux__
    cpu_set_t cores;
    CPU_ZERO(&cores);
    CPU_SET((size_t)core, &cores);
    return sched_setaffinity(0, sizeof cores, &cores) ? errno : 0;
#else
    return (void)core, ENOSYS;
#endif
}
#endif
