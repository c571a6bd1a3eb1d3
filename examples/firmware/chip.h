/* The registers of a made-up Cortex-M chip, as a maker's header would give them. */
#include <stdint.h>

typedef struct { volatile uint32_t CR; } clock_registers;
typedef struct { volatile const uint16_t E[3], I[3], IG[3], VDC; } adc_registers;
typedef struct { volatile uint32_t PERIOD, CCR[3], BDTR; } timer_registers;
typedef struct { volatile uint32_t IDR, ODR, BSRR; } gpio_registers;

#define CLOCK ((clock_registers *)0x40021000UL)
#define ADC ((adc_registers *)0x50000000UL)
#define TIM1 ((timer_registers *)0x40012C00UL)
#define GPIOA ((gpio_registers *)0x48000000UL)

#define CLOCK_ON (1UL << 24)
#define CLOCK_READY (1UL << 25)
#define OUTPUTS_ON (1UL << 15)
#define PIN_COIL (1UL << 4)
#define PIN_FEEDBACK (1UL << 5)

#define enable_interrupts() __asm volatile("cpsie i" ::: "memory")
