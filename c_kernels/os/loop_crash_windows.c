#include "loop_crash.h"

#ifdef _WIN32
#include <io.h>
#include <signal.h>
#include <windows.h>

enum { STACK_FOR_LAST_WORDS = 1 << 16 };

static HANDLE crash_file = INVALID_HANDLE_VALUE;
static const int64_t *crash_sample;

/* The process ends at once, so that Windows opens no window to report it. */
static void end_with_last_words(DWORD status)
{
    const int64_t sample = crash_sample ? *crash_sample : INT64_MIN;
    DWORD written;
    if (crash_file != INVALID_HANDLE_VALUE)
        WriteFile(crash_file, &sample, sizeof sample, &written, NULL);
    TerminateProcess(GetCurrentProcess(), status);
}

static LONG WINAPI on_crash(EXCEPTION_POINTERS *crash)
{
    end_with_last_words(crash->ExceptionRecord->ExceptionCode);
    return EXCEPTION_EXECUTE_HANDLER;
}

static void on_abort(int number)
{
    (void)number;
    end_with_last_words(STATUS_FATAL_APP_EXIT);
}

void loop_crash_watch(int descriptor, const int64_t *sample)
{
    ULONG reserve = STACK_FOR_LAST_WORDS; /* for when the stack has overflowed */
    crash_file = descriptor < 0 ? INVALID_HANDLE_VALUE : (HANDLE)_get_osfhandle(descriptor);
    crash_sample = sample;
    SetThreadStackGuarantee(&reserve);
    SetUnhandledExceptionFilter(on_crash);
    signal(SIGABRT, on_abort);
}
#endif
