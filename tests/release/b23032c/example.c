/* A port of the controller. Supply the three functions below, and call inverter_sample from the
 * interrupt that ends each conversion. The ADC must sample at the carrier's peak, midway between
 * two centred pulses, and new duties must act DVOC_DELAY_SAMPLES after that.
 */
#include "dvoc_config.h"

/* In volts and amperes. Currents are positive towards the grid. */
void inverter_read_adc(dvoc_samples *samples);
/* Each is the share of the period for which the upper switch conducts. */
void inverter_set_duties(float a, float b, float c);
/* With 0, open all six switches. */
void inverter_enable_gates(uint32_t on);

/* The rest of the program sets these. A command is taken once. */
volatile float inverter_p_ref_w, inverter_q_ref_var;
volatile uint32_t inverter_command, inverter_fault;

static dvoc_state state;

static dvoc_abc per_unit(dvoc_abc x, float base)
{
    const dvoc_abc scaled = {x.a / base, x.b / base, x.c / base};
    return scaled;
}

void inverter_init(void)
{
    inverter_enable_gates(0);
    dvoc_init(&state);
}

void inverter_sample(void)
{
    dvoc_samples si;
    inverter_read_adc(&si);
    const dvoc_input input = {
        {per_unit(si.e, DVOC_VOLTAGE_BASE_V), per_unit(si.i, DVOC_CURRENT_BASE_A),
         per_unit(si.ig, DVOC_CURRENT_BASE_A), si.vdc / DVOC_VOLTAGE_BASE_V},
        {inverter_p_ref_w / DVOC_POWER_BASE_VA, inverter_q_ref_var / DVOC_POWER_BASE_VA},
        inverter_command};
    if (input.command != DVOC_COMMAND_NONE) inverter_command = DVOC_COMMAND_NONE;

    dvoc_output output;
    dvoc_step(&state, &dvoc_config, &input, &output);
    inverter_set_duties(output.duty.a, output.duty.b, output.duty.c);
    inverter_enable_gates(output.gates);
    inverter_fault = output.fault;
}
