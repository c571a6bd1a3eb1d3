#include "loop_ports.h"

#include <stddef.h>

#include "../plant/plant_math.h"

/* A signal that is sensed is one number of the input, or the difference of two. */
#define AT(field) offsetof(dvoc_input, field)
#define PHASES(x) {AT(x.a), 0, 0}, {AT(x.b), 0, 0}, {AT(x.c), 0, 0}
#define LINES(x) {AT(x.a), AT(x.b), 1}, {AT(x.b), AT(x.c), 1}, {AT(x.c), AT(x.a), 1}
static const struct { uint8_t plus, minus, is_difference; } port_sensed[INPUT_TIME_S] = {
    [INPUT_E_A] = PHASES(samples.e),        LINES(samples.e),
    [INPUT_V_A] = PHASES(v_ac),             LINES(v_ac),
    [INPUT_V_NEAR_A] = PHASES(v_near),      LINES(v_near),
    [INPUT_V_FAR_A] = PHASES(v_far),        LINES(v_far),
    [INPUT_I_A] = PHASES(samples.i),
    [INPUT_IG_A] = PHASES(samples.ig),
    [INPUT_VDC] = {AT(samples.vdc), 0, 0},  [INPUT_IDC] = {AT(idc), 0, 0},
    [INPUT_P_REF] = {AT(s_ref.re), 0, 0},   [INPUT_Q_REF] = {AT(s_ref.im), 0, 0}};
#undef AT
#undef PHASES
#undef LINES

static double port_number(const dvoc_input *input, int offset)
{
    return *(const float *)((const char *)input + offset);
}

/* Return a signal that is not simply one number of the input. */
static double port_derived(const loop_ports *self, const dvoc_input *input, int signal)
{
    if (signal >= INPUT_PRECHARGE_CLOSED)
        return input->closed >> (signal - INPUT_PRECHARGE_CLOSED) & 1;
    if (signal < INPUT_TIME_S)
        return port_number(input, port_sensed[signal].plus) -
               port_number(input, port_sensed[signal].minus);
    if (signal == INPUT_RUN) return self->run;
    if (signal == INPUT_TIME_S) return (double)self->steps / self->sample_rate_hz;
    return self->breaker_command == (signal == INPUT_ISLAND ? HIL_ISLAND : HIL_SYNCHRONISE);
}

static void follow_breaker_command(loop_ports *self, const dvoc_input *input)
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

static void take_legs(loop_ports *self, double vdc)
{
    float *const duty = self->output.duty;
    double x[3];
    for (int leg = 0; leg < 3; leg++) x[leg] = loop_wire_read(self->outputs + leg);
    if (self->outputs->signal == OUTPUT_DUTY_A)
        for (int leg = 0; leg < 3; leg++) duty[leg] = (float)x[leg];
    else if (self->outputs->signal == OUTPUT_M_A)
        for (int leg = 0; leg < 3; leg++) duty[leg] = (float)((1 + x[leg]) / 2);
    else
        modulate_legs(x, vdc, duty);
}

static void take_report(loop_ports *self)
{
    hil_output *const output = &self->output;
    int gates = -1;
    output->close = 0;
    for (loop_wire *wire = self->outputs + 3; wire < self->outputs + self->output_count; wire++) {
        const double x = loop_wire_read(wire);
        if (wire->signal >= OUTPUT_CLOSE_PRECHARGE)
            output->close |= (uint32_t)(x > 0.5) << (wire->signal - OUTPUT_CLOSE_PRECHARGE);
        else if (wire->signal == OUTPUT_GATES)
            gates = x > 0.5;
        else if (wire->signal == OUTPUT_FAULT)
            output->fault = fault_number(x);
        else if (wire->signal == OUTPUT_ANGLE_RAD)
            output->angle_rad = (float)remainder(x, 2 * PLANT_PI);
        else if (wire->signal == OUTPUT_FREQUENCY_HZ)
            output->omega = (float)x;
        else if (wire->signal == OUTPUT_E_REF)
            output->e_ref = (float)x;
        else
            output->rho = (float)x;
    }
    output->gates = gates < 0 ? !output->fault : gates;
}

static void give_inputs(loop_ports *self, const dvoc_input *input)
{
    for (loop_wire *wire = self->inputs, *end = wire + self->input_count; wire < end; wire++) {
        if (LOOP_USUALLY(wire->sensed >= 0))
            loop_wire_write(wire, port_number(input, wire->sensed));
        else if (wire->hold)
            loop_wire_command(wire, input->command, self->booting);
        else
            loop_wire_write(wire, port_derived(self, input, wire->signal));
    }
}

void loop_ports_connect(loop_ports *self)
{
    for (loop_wire *wire = self->inputs; wire < self->inputs + self->input_count; wire++) {
        const int signal = wire->signal;
        const int is_sensed = signal < INPUT_TIME_S && !port_sensed[signal].is_difference;
        wire->sensed = is_sensed ? port_sensed[signal].plus : -1;
        loop_wire_prepare(wire);
        if (wire->hold) loop_wire_set(wire, wire->codes[0]);
    }
    for (int n = 0; n < self->output_count; n++) loop_wire_prepare(self->outputs + n);
    self->output = (hil_output){.angle_rad = NAN, .omega = NAN, .e_ref = NAN, .rho = NAN};
}

void loop_ports_rest(loop_ports *self, float vdc)
{
    give_inputs(self, &(dvoc_input){.samples.vdc = vdc});
}

int loop_ports_step(loop_ports *self, const dvoc_input *input)
{
    const double time_s = (double)self->steps / self->sample_rate_hz;
    if (self->steps ? input->command != HIL_NONE : input->command != HIL_START) self->booting = 0;
    if (input->command == HIL_START) self->run = 1;
    if (input->command == HIL_STOP) self->run = 0;
    if (input->command || self->breaker_command) follow_breaker_command(self, input);
    give_inputs(self, input);

    self->steps++;
    if (!self->advance(self->model, time_s, 1 / self->sample_rate_hz)) return 0;

    take_legs(self, input->samples.vdc);
    int has_news = self->steps == 1;
    for (loop_wire *wire = self->outputs + 3; wire < self->outputs + self->output_count; wire++)
        has_news |= loop_wire_has_news(wire);
    if ((self->has_news = has_news)) take_report(self);
    if (self->output.fault) self->run = self->breaker_command = 0;
    if (self->output.fault || self->output.gates) self->booting = 0;
    for (int n = 0; n < self->shown_count; n++)
        self->shown_values[n] = loop_wire_get(self->shown + n);
    return 1;
}
