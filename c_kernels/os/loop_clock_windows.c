#include "loop_clock.h"

#ifdef _WIN32
#include <errno.h>
#include <windows.h>

enum { TIMER_TICK_NS = 100, TIMER_OVERSHOOT_NS = 1000000 };

int64_t loop_now_ns(void)
{
    LARGE_INTEGER count, rate;
    QueryPerformanceCounter(&count);
    QueryPerformanceFrequency(&rate);
    return count.QuadPart / rate.QuadPart * 1000000000 +
           count.QuadPart % rate.QuadPart * 1000000000 / rate.QuadPart;
}

/* Even the finest timer may overshoot by several samples. So in the last millisecond this only
 * gives way to other threads, and its caller asks again.
 */
void loop_sleep_until(int64_t due_ns)
{
    const int64_t asleep_ns = due_ns - loop_now_ns() - TIMER_OVERSHOOT_NS;
    const LARGE_INTEGER from_now = {.QuadPart = -asleep_ns / TIMER_TICK_NS};
    const DWORD finest = CREATE_WAITABLE_TIMER_HIGH_RESOLUTION;
    const HANDLE timer =
        from_now.QuadPart < 0 ? CreateWaitableTimerExW(NULL, NULL, finest, TIMER_ALL_ACCESS) : NULL;
    if (timer && SetWaitableTimer(timer, &from_now, 0, NULL, NULL, FALSE))
        WaitForSingleObject(timer, INFINITE);
    else
        SwitchToThread();
    if (timer) CloseHandle(timer);
}

/* By default, a wait for a port ends only at a multiple of 15.6 ms. */
void loop_sleep_precisely(void) { timeBeginPeriod(1); }

void loop_yield_to_peer(void) {}

int loop_raise_priority(int priority)
{
    (void)priority;
    return SetThreadPriority(GetCurrentThread(), THREAD_PRIORITY_TIME_CRITICAL) ? 0 : EPERM;
}

int loop_keep_to_core(int core)
{
    return core < 64 && SetThreadAffinityMask(GetCurrentThread(), 1ULL << core) ? 0 : EINVAL;
}
#endif
