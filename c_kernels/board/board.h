/* All that the board image asks of the hardware. To port it, write these four functions. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

/* Start the UART, and a clock of milliseconds. */
void board_init(void);
uint32_t board_now_ms(void);

/* The next byte from the UART. If there is none, sleep for a millisecond at most and return -1. */
int board_read(void);
void board_write(uint8_t byte);

#endif
