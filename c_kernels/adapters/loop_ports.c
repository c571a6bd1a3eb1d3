#include "loop_ports.h"

#include "../plant/plant_math.h"

static void gather_inputs(const loop_ports *self, const hil_input *input, double *signals)
{
    for (int phase = 0; phase < 3; phase++) {
        const int next = (phase + 1) % 3;
        signals[INPUT_E_A + phase] = input->e[phase];
        signals[INPUT_E_AB + phase] = (double)input->e[phase] - input->e[next];
        signals[INPUT_V_A + phase] = input->v[phase];
        signals[INPUT_V_AB + phase] = (double)input->v[phase] - input->v[next];
        signals[INPUT_V_NEAR_A + phase] = input->v_near[phase];
        signals[INPUT_V_NEAR_AB + phase] = (double)input->v_near[phase] - input->v_near[next];
        signals[INPUT_V_FAR_A + phase] = input->v_far[phase];
        signals[INPUT_V_FAR_AB + phase] = (double)input->v_far[phase] - input->v_far[next];
        signals[INPUT_I_A + phase] = input->i[phase];
        signals[INPUT_IG_A + phase] = input->ig[phase];
    }
    signals[INPUT_VDC] = input->vdc;
    signals[INPUT_IDC] = input->idc;
    signals[INPUT_P_REF] = input->p_ref;
    signals[INPUT_Q_REF] = input->q_ref;
    signals[INPUT_TIME_S] = (double)self->steps / self->sample_rate_hz;
    signals[INPUT_RUN] = self->run;
    signals[INPUT_SYNCHRONISE] = self->breaker_command == HIL_SYNCHRONISE;
    signals[INPUT_ISLAND] = self->breaker_command == HIL_ISLAND;
    for (int n = INPUT_PRECHARGE_CLOSED; n <= INPUT_BREAKER_CLOSED; n++)
        signals[n] = input->closed >> (n - INPUT_PRECHARGE_CLOSED) & 1;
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

static void take_output(int signal, double x, hil_output *output)
{
    if (signal >= OUTPUT_M_A && signal <= OUTPUT_M_C)
        output->duty[signal - OUTPUT_M_A] = (float)((1 + x) / 2);
    if (signal >= OUTPUT_DUTY_A && signal <= OUTPUT_DUTY_C)
        output->duty[signal - OUTPUT_DUTY_A] = (float)x;
    if (signal == OUTPUT_GATES) output->gates = x > 0.5;
    if (signal == OUTPUT_FAULT) output->fault = fault_number(x);
    if (signal == OUTPUT_ANGLE_RAD) output->angle_rad = (float)remainder(x, 2 * PLANT_PI);
    if (signal == OUTPUT_FREQUENCY_HZ) output->omega = (float)x;
    if (signal == OUTPUT_E_REF) output->e_ref = (float)x;
    if (signal == OUTPUT_RHO) output->rho = (float)x;
    if (signal >= OUTPUT_CLOSE_PRECHARGE && signal <= OUTPUT_CLOSE_BREAKER)
        output->close |= (uint32_t)(x > 0.5) << (signal - OUTPUT_CLOSE_PRECHARGE);
}

static void give_inputs(loop_ports *self, const hil_input *input)
{
    double signals[LOOP_PORT_INPUTS];
    gather_inputs(self, input, signals);
    for (loop_wire *wire = self->inputs; wire < self->inputs + self->input_count; wire++) {
        if (wire->hold)
            loop_wire_command(wire, input->command, self->booting);
        else
            loop_wire_write(wire, signals[wire->signal]);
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

    int gives_voltages = 0, gives_gates = 0;
    for (loop_wire *wire = self->outputs; wire < self->outputs + self->output_count; wire++) {
        const double x = loop_wire_read(wire);
        gives_gates |= wire->signal == OUTPUT_GATES;
        if (wire->signal <= OUTPUT_U_C) {
            u[wire->signal - OUTPUT_U_A] = x;
            gives_voltages = 1;
        }
        take_output(wire->signal, x, output);
    }
    if (gives_voltages) modulate_legs(u, input->vdc, output->duty);
    if (!gives_gates) output->gates = !output->fault;
    if (output->fault) self->run = self->breaker_command = 0;
    if (output->fault || output->gates) self->booting = 0;
    for (int n = 0; n < self->shown_count; n++)
        self->shown_values[n] = loop_wire_get(self->shown + n);
    return 1;
}
