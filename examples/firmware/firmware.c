/* A small firmware that knows nothing of the bench: a droop controller for 1500 VA at 208 V, with
 * an interrupt at 10 kHz, a task at 1 kHz and an AC contactor. It has no current limit.
 */
#include "chip.h"

#define H 0.03769911f        /* the angle of one sample at 60 Hz */
#define VOLTS (0.2f / 169.8f) /* one count of the ADC, in per unit */
#define AMPS (0.01f / 5.888f)
#define DC_VOLTS (0.15f / 169.8f)

enum state { STOPPED, CLOSING, RUNNING, TRIPPED };
enum command { CMD_RUN = 0x10, CMD_HALT = 0x20, CMD_CLEAR = 0x30 };
enum trip { TRIP_CURRENT = 17, TRIP_DC_HIGH = 32, TRIP_DC_LOW = 33, TRIP_CONTACTOR = 48 };
typedef struct { float re, im; } vector;

volatile struct { int16_t p_watts, q_vars; uint8_t command; } can; /* filled by the CAN driver */
volatile enum state state;
volatile uint16_t trip_code;
float frequency_droop = 0.04f, voltage_droop = 0.05f;

static vector axis = {1, 0}, i_slow;
static float ramp, q_filtered, p_ref, q_ref;

static vector times(vector a, vector b)
{
    return (vector){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

static vector conjugate(vector a) { return (vector){a.re, -a.im}; }
static vector turn(float x) { return (vector){1 - x * x / 2, x - x * x * x / 6}; }
static float size(vector a) { return __builtin_sqrtf(a.re * a.re + a.im * a.im); }

static vector clarke(volatile const uint16_t x[3], float unit)
{
    return (vector){(2 * x[0] - x[1] - x[2]) * unit / 3, (x[1] - x[2]) * unit * 0.57735f};
}

static void halt(enum state next)
{
    TIM1->BDTR &= ~OUTPUTS_ON;
    GPIOA->BSRR = PIN_COIL << 16;
    state = next;
}

static void trip(enum trip code)
{
    if (state != TRIPPED) trip_code = code;
    halt(TRIPPED);
}

void firmware_init(void)
{
    CLOCK->CR |= CLOCK_ON;
    while (!(CLOCK->CR & CLOCK_READY)) continue;
    TIM1->PERIOD = 8500;
    enable_interrupts();
}

void adc_isr(void)
{
    const vector e = clarke(ADC->E, VOLTS), i = clarke(ADC->I, AMPS);
    const vector s = times(e, conjugate(clarke(ADC->IG, AMPS)));
    const float vdc = ADC->VDC * DC_VOLTS;
    if (size(i) > 2 && state == RUNNING) trip(TRIP_CURRENT);
    if (vdc > 2.9f) trip(TRIP_DC_HIGH);
    if (vdc < 1.7f) trip(TRIP_DC_LOW);
    if (state != RUNNING) { /* follow the bus, to start without a jump */
        ramp = size(e);
        if (ramp > 0.1f) axis = times((vector){e.re / ramp, e.im / ramp}, turn(H));
        i_slow = (vector){0, 0};
    }

    const vector own = times(i, conjugate(axis)), change = {own.re - i_slow.re, own.im - i_slow.im};
    i_slow = (vector){i_slow.re + 0.1f * H * change.re, i_slow.im + 0.1f * H * change.im};
    q_filtered += 0.1f * H * (s.im - q_filtered);
    ramp = ramp < 1 ? ramp + 0.02f * H : 1;
    const float e_ref = ramp + voltage_droop * (q_ref - q_filtered);
    const vector damped = {e_ref - 0.05f * change.re, -0.05f * change.im};
    const vector u = times(times(damped, axis), turn(1.5f * H));
    const float legs[3] = {u.re, 0.866025f * u.im - u.re / 2, -0.866025f * u.im - u.re / 2};
    if (state == TRIPPED) return;
    for (int n = 0; n < 3; n++) TIM1->CCR[n] = (0.5f + legs[n] / vdc) * TIM1->PERIOD + 0.5f;

    if (state != RUNNING) return;
    axis = times(axis, turn(H * (1 + frequency_droop * (p_ref - s.re))));
    axis = times(axis, (vector){1 / size(axis), 0});
}

void slow_task(void)
{
    static int waited_ms;
    const uint8_t command = can.command;
    can.command = 0;
    p_ref = can.p_watts / 1500.0f;
    q_ref = can.q_vars / 1500.0f;
    if (command == CMD_RUN && state == STOPPED) {
        GPIOA->BSRR = PIN_COIL;
        state = CLOSING;
        waited_ms = 0;
    }
    if (command == CMD_HALT && state != TRIPPED) halt(STOPPED);
    if (command == CMD_CLEAR && state == TRIPPED) trip_code = 0, state = STOPPED;
    if (state != CLOSING || ++waited_ms < 150) return; /* the filter rings after the closing */
    if (GPIOA->IDR & PIN_FEEDBACK) {
        TIM1->BDTR |= OUTPUTS_ON;
        state = RUNNING;
    } else {
        trip(TRIP_CONTACTOR);
    }
}

int main(void)
{
    firmware_init();
    for (;;) __asm volatile("wfi");
}
