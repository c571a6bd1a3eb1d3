#include "loop_console.h"

#ifdef _WIN32
#include <signal.h>
#include <windows.h>

static volatile LONG is_on, is_installed;

/* It runs in a thread of its own. After a closing, the process ends as soon as it returns. */
static BOOL WINAPI on_console_event(DWORD event)
{
    if (!is_on || event == CTRL_C_EVENT) return FALSE;
    raise(SIGINT); /* no other signal wakes Python from a sleep */
    if (event != CTRL_BREAK_EVENT) Sleep(INFINITE);
    return TRUE;
}

/* The handler stays for good, since to remove one waits for any that is running. */
int loop_console_interrupts(int on)
{
    if (!InterlockedExchange(&is_installed, 1)) SetConsoleCtrlHandler(on_console_event, TRUE);
    return InterlockedExchange(&is_on, on);
}
#else
int loop_console_interrupts(int on) { return (void)on, 0; }
#endif
