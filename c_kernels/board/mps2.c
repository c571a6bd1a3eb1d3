/* Arm's MPS2 board with the AN386 image, a Cortex-M4F. QEMU has it as mps2-an386. */
#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_DATA REGISTER(0x40004000u)
#define UART_STATE REGISTER(0x40004004u)
#define UART_CONTROL REGISTER(0x40004008u)
#define UART_INTERRUPT_CLEAR REGISTER(0x4000400Cu)
#define UART_DIVIDER REGISTER(0x40004010u)
#define SYSTICK_CONTROL REGISTER(0xE000E010u)
#define SYSTICK_RELOAD REGISTER(0xE000E014u)
#define INTERRUPT_ENABLE REGISTER(0xE000E100u)

enum { CLOCK_HZ = 25000000, BAUD = 115200 };
enum { TX_FULL = 1, RX_FULL = 2, TX_ENABLE = 1, RX_ENABLE = 2, RX_INTERRUPT_ENABLE = 8 };

static volatile uint32_t milliseconds;

void board_tick_interrupt(void) { milliseconds++; }

/* It only ends the sleep in board_read. */
void board_uart_interrupt(void) { UART_INTERRUPT_CLEAR = RX_FULL; }

void board_init(void)
{
    UART_DIVIDER = CLOCK_HZ / BAUD;
    UART_CONTROL = TX_ENABLE | RX_ENABLE | RX_INTERRUPT_ENABLE;
    INTERRUPT_ENABLE = 1;
    SYSTICK_RELOAD = CLOCK_HZ / 1000 - 1;
    SYSTICK_CONTROL = 7; /* on, with its interrupt, from the processor's clock */
}

uint32_t board_now_ms(void) { return milliseconds; }

int board_read(void)
{
    /* With interrupts masked, one that comes just before the sleep still ends it. */
    __asm volatile("cpsid i" ::: "memory");
    if (!(UART_STATE & RX_FULL)) __asm volatile("wfi");
    __asm volatile("cpsie i" ::: "memory");
    return UART_STATE & RX_FULL ? (int)(UART_DATA & 0xFFu) : -1;
}

void board_write(uint8_t byte)
{
    while (UART_STATE & TX_FULL) continue;
    UART_DATA = byte;
}
