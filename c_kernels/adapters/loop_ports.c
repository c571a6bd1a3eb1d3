#include "loop_ports.h"

#include <stddef.h>

#include "../plant/plant_math.h"

/* A signal that is sensed is one number of the input, or the difference of two. */
#define AT(field) offsetof(hil_input, field)
#define PHASES(x) {AT(x[0]), 0, 0}, {AT(x[1]), 0, 0}, {AT(x[2]), 0, 0}
#define LINES(x) {AT(x[0]), AT(x[1]), 1}, {AT(x[1]), AT(x[2]), 1}, {AT(x[2]), AT(x[0]), 1}
static const struct { uint8_t plus, minus, is_difference; } port_sensed[INPUT_TIME_S] = {
    [INPUT_E_A] = PHASES(e),           LINES(e),
    [INPUT_V_A] = PHASES(v),           LINES(v),
    [INPUT_V_NEAR_A] = PHASES(v_near), LINES(v_near),
    [INPUT_V_FAR_A] = PHASES(v_far),   LINES(v_far),
    [INPUT_I_A] = PHASES(i),
    [INPUT_IG_A] = PHASES(ig),
    [INPUT_VDC] = {AT(vdc), 0, 0},     [INPUT_IDC] = {AT(idc), 0, 0},
    [INPUT_P_REF] = {AT(p_ref), 0, 0}, [INPUT_Q_REF] = {AT(q_ref), 0, 0}};
#undef AT
#undef PHASES
#undef LINES

static double port_signal(const loop_ports *self, const hil_input *input, int signal)
{
    if (LOOP_USUALLY(signal < INPUT_TIME_S)) {
        const char *numbers = (const char *)input;
        const double x = *(const float *)(numbers + port_sensed[signal].plus);
        if (LOOP_USUALLY(!port_sensed[signal].is_difference)) return x;
        return x - *(const float *)(numbers + port_sensed[signal].minus);
    }
    if (signal >= INPUT_PRECHARGE_CLOSED)
        return input->closed >> (signal - INPUT_PRECHARGE_CLOSED) & 1;
    if (signal == INPUT_RUN) return self->run;
    if (signal == INPUT_TIME_S) return (double)self->steps / self->sample_rate_hz;
    return self->breaker_command == (signal == INPUT_ISLAND ? HIL_ISLAND : HIL_SYNCHRONISE);
}

static void follow_breaker_command(loop_ports *self, const hil_input *input)
{
    const uint32_t command = input->command;
    const uint32_t done = input->closed & HIL_SWITCH_BREAKER ? HIL_SYNCHRONISE : HIL_ISLAND;
    if (command == HIL_SYNCHRONISE || command == HIL_ISLAND) self->breaker_command = command;
    if (command == HIL_STOP || self->breaker_command == done) self->breaker_command = HIL_NONE;
}

/* A model that gives voltages has no modulator, so the bench adds one. It centres the three legs
 * between the rails only when a leg would otherwise pass one, which changes no line voltage.
 */
static void modulate_legs(const double *u, double vdc, float *duty)
{
    const double high = greater(greater(u[0], u[1]), u[2]), low = lesser(lesser(u[0], u[1]), u[2]);
    const double common = greater(high, -low) > vdc / 2 ? (high + low) / 2 : 0;
    const double per_vdc = vdc > 0 ? 1 / vdc : 0;
    for (int leg = 0; leg < 3; leg++) duty[leg] = (float)(0.5 + (u[leg] - common) * per_vdc);
}

static uint32_t fault_number(double x)
{
    if (x == 0) return 0;
    return fabs(x) <= UINT32_MAX ? (uint32_t)ceil(fabs(x)) : 1;
}

static void take_output(int signal, double x, double *u, hil_output *output)
{
    if (signal <= OUTPUT_U_C)
        u[signal - OUTPUT_U_A] = x;
    else if (signal <= OUTPUT_M_C)
        output->duty[signal - OUTPUT_M_A] = (float)((1 + x) / 2);
    else if (signal <= OUTPUT_DUTY_C)
        output->duty[signal - OUTPUT_DUTY_A] = (float)x;
    else if (signal >= OUTPUT_CLOSE_PRECHARGE)
        output->close |= (uint32_t)(x > 0.5) << (signal - OUTPUT_CLOSE_PRECHARGE);
    else if (signal == OUTPUT_GATES)
        output->gates = x > 0.5;
    else if (signal == OUTPUT_FAULT)
        output->fault = fault_number(x);
    else if (signal == OUTPUT_ANGLE_RAD)
        output->angle_rad = (float)remainder(x, 2 * PLANT_PI);
    else if (signal == OUTPUT_FREQUENCY_HZ)
        output->omega = (float)x;
    else if (signal == OUTPUT_E_REF)
        output->e_ref = (float)x;
    else
        output->rho = (float)x;
}

static void give_inputs(loop_ports *self, const hil_input *input)
{
    for (loop_wire *wire = self->inputs, *end = wire + self->input_count; wire < end; wire++) {
        if (LOOP_USUALLY(!wire->hold))
            loop_wire_write(wire, port_signal(self, input, wire->signal));
        else
            loop_wire_command(wire, input->command, self->booting);
    }
}

void loop_ports_rest(loop_ports *self, float vdc)
{
    for (loop_wire *wire = self->inputs; wire < self->inputs + self->input_count; wire++)
        if (wire->hold) loop_wire_set(wire, wire->codes[0]);
    give_inputs(self, &(hil_input){.vdc = vdc});
}

PLANT_HOT int loop_ports_step(loop_ports *self, const hil_input *input, hil_output *output)
{
    double u[3] = {0};
    const double time_s = (double)self->steps / self->sample_rate_hz;
    if (self->steps ? input->command != HIL_NONE : input->command != HIL_START) self->booting = 0;
    if (input->command == HIL_START) self->run = 1;
    if (input->command == HIL_STOP) self->run = 0;
    follow_breaker_command(self, input);
    give_inputs(self, input);

    self->steps++;
    if (!self->advance(self->model, time_s, 1 / self->sample_rate_hz)) return 0;

    uint32_t given = 0; /* a bit for each signal */
    for (loop_wire *wire = self->outputs, *end = wire + self->output_count; wire < end; wire++) {
        take_output(wire->signal, loop_wire_read(wire), u, output);
        given |= 1u << wire->signal;
    }
    if (given >> OUTPUT_U_A & 1) modulate_legs(u, input->vdc, output->duty);
    if (!(given >> OUTPUT_GATES & 1)) output->gates = !output->fault;
    if (output->fault) self->run = self->breaker_command = 0;
    if (output->fault || output->gates) self->booting = 0;
    for (int n = 0; n < self->shown_count; n++)
        self->shown_values[n] = loop_wire_get(self->shown + n);
    return 1;
}
