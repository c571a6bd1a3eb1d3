#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include "loop_crash.h"

#ifndef _WIN32
#include <signal.h>
#include <string.h>

#ifdef __GLIBC__
#include <dlfcn.h>
#include <execinfo.h>
#include <ucontext.h>
#include <unistd.h>

/* The innermost two frames are the handler and the system's return from it. */
enum { CRASH_FRAMES = 64, CRASH_FIRST_FRAME = 2, CRASH_STACK_BYTES = 1 << 17 };

static int crash_descriptor = -1;
static const int64_t *crash_sample;

static void write_last_words(const void *bytes, size_t size)
{
    if (write(crash_descriptor, bytes, size) < 0) crash_descriptor = -1;
}

/* After a call through a bad pointer, the stack can be read only from the caller on. */
static void undo_a_wild_call(const siginfo_t *info, void *context)
{
#ifdef __x86_64__
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    if (info->si_signo != SIGSEGV || registers[REG_RIP] != (greg_t)info->si_addr) return;
    registers[REG_RIP] = *(greg_t *)registers[REG_RSP] - 1;
    registers[REG_RSP] += sizeof(greg_t);
#else
    (void)info, (void)context;
#endif
}

static void on_crash(int number, siginfo_t *info, void *context)
{
    void *frames[CRASH_FRAMES];
    const int64_t sample = crash_sample ? *crash_sample : INT64_MIN;
    write_last_words(&sample, sizeof sample);
    undo_a_wild_call(info, context);
    const int count = backtrace(frames, CRASH_FRAMES);
    for (int n = CRASH_FIRST_FRAME; n < count; n++) {
        Dl_info library;
        if (!dladdr(frames[n], &library)) continue;
        /* A caller's address is that of the instruction after its call. */
        const uint64_t place =
            (uintptr_t)frames[n] - (uintptr_t)library.dli_fbase - (n > CRASH_FIRST_FRAME);
        write_last_words(&place, sizeof place);
        write_last_words(library.dli_fname, strlen(library.dli_fname) + 1);
    }
    raise(number);
}

void loop_crash_watch(int descriptor, const int64_t *sample)
{
    static const int signals[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGABRT, SIGUSR2};
    static char own_stack[CRASH_STACK_BYTES]; /* for when the usual one has overflowed */
    const stack_t stack = {.ss_sp = own_stack, .ss_size = sizeof own_stack};
    struct sigaction action = {.sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESETHAND | SA_NODEFER};
    void *frame;
    crash_descriptor = descriptor;
    crash_sample = sample;
    backtrace(&frame, 1); /* its first call loads a library, which a handler must not */
    sigaltstack(&stack, NULL);
    action.sa_sigaction = on_crash;
    for (size_t n = 0; n < sizeof signals / sizeof *signals; n++)
        sigaction(signals[n], &action, NULL);
}
#else
void loop_crash_watch(int descriptor, const int64_t *sample) { (void)descriptor, (void)sample; }
#endif
#endif
