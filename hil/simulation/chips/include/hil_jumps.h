/* For hil_runtime.c: calling a firmware's function, leaving it, and giving one a stack of its own. */
#define SECOND_STACK_BYTES (1 << 20)

#ifdef _WIN32
#define __USE_MINGW_SETJMP_NON_SEH /* a jump unwinds nothing */
#include <setjmp.h>

typedef jmp_buf jump_place;
#define MARK(place) setjmp(place)
#define JUMP(place) longjmp(place, 1)

/* Such a call gives a first real argument to a function that takes one, and its bits to any other.
 */
static inline void call_with(const hil_call *call)
{
    const union { uint64_t bits; double real; } first = {call->arguments[0]};
    const uint64_t *x = call->arguments;
    ((void (*)(double, ...))call->address)(first.real, x[1], x[2], x[3]);
}

#if HIL_HAS_MAIN_LOOP
/* <windows.h> would not compile with a chip's limits. */
void *CreateFiber(size_t stack_bytes, void (*start)(void *), void *argument);
void *ConvertThreadToFiber(void *argument);
int ConvertFiberToThread(void);
void SwitchToFiber(void *fiber);

static void *first_stack, *second_stack;

static void leave_second_stack(void) { SwitchToFiber(first_stack); }

static void run_on_second_stack(void *function)
{
    ((void (*)(void))function)();
    leave_second_stack();
}

static void make_second_stack(void (*function)(void))
{
    second_stack = CreateFiber(SECOND_STACK_BYTES, run_on_second_stack, (void *)function);
}

static void enter_second_stack(void)
{
    first_stack = ConvertThreadToFiber(NULL); /* it may be another thread each time */
    SwitchToFiber(second_stack);
    ConvertFiberToThread();
}
#endif

#else
typedef void *jump_place[5];
#define MARK(place) __builtin_setjmp(place)
#define JUMP(place) __builtin_longjmp(place, 1)

static inline void call_with(const hil_call *call)
{
    typedef void (*function)(hil_word, hil_word, hil_word, hil_word, double);
    const uint64_t *x = call->arguments;
    ((function)(hil_word)call->address)(x[0], x[1], x[2], x[3], 0);
}

#if HIL_HAS_MAIN_LOOP
#include <ucontext.h>

static ucontext_t first_stack, second_stack;

static void leave_second_stack(void) { swapcontext(&second_stack, &first_stack); }

static void make_second_stack(void (*function)(void))
{
    static char stack[SECOND_STACK_BYTES];
    getcontext(&second_stack);
    second_stack.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
    second_stack.uc_link = &first_stack;
    makecontext(&second_stack, function, 0);
}

static void enter_second_stack(void) { swapcontext(&first_stack, &second_stack); }
#endif
#endif
