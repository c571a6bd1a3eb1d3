/* From reset to main, on a Cortex-M4F. */
#include <stdint.h>

extern uint32_t board_data_load[], board_data[], board_data_end[], board_bss_end[],
    board_stack_top[];

int main(void);
void board_tick_interrupt(void);
void board_uart_interrupt(void);

static void hang(void)
{
    for (;;) continue;
}

void board_reset(void)
{
    *(volatile uint32_t *)0xE000ED88u |= 0xFu << 20; /* switch the floating-point unit on */
    __asm volatile("dsb\n isb" ::: "memory");

    volatile uint32_t *word = board_data;
    for (const uint32_t *from = board_data_load; word < board_data_end;) *word++ = *from++;
    while (word < board_bss_end) *word++ = 0;
    main();
    hang();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void), (*faults[13])(void), (*tick)(void), (*uart)(void);
} vectors = {board_stack_top, board_reset, {hang, hang, hang, hang, hang}, board_tick_interrupt,
             board_uart_interrupt};
