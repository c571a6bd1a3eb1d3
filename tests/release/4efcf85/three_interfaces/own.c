/* The law with the bench's own interface.
 *
 *   hil run examples/set_points.toml --controller examples/three_interfaces/own.c
 */
#include "hil_controller.h"
#include "law.h"

static law_gains gains = {0.04, 0.05, 0.05};
static law_state state;

static const hil_variable parameters[] = {
    HIL_VARIABLE("frequency_droop", gains.frequency_droop, "pu"),
    HIL_VARIABLE("voltage_droop", gains.voltage_droop, "pu"),
    HIL_VARIABLE("damping_r", gains.damping_r, "pu"),
    HIL_END};
static const hil_variable signals[] = {HIL_VARIABLE("omega", state.omega, "pu"), HIL_END};

const hil_description *hil_describe(void)
{
    static const hil_description description = {.version = HIL_CONTROLLER_VERSION,
                                                .sample_rate_hz = SAMPLE_RATE_HZ,
                                                .parameters = parameters,
                                                .signals = signals};
    return &description;
}

uint32_t hil_init(const hil_setup *setup)
{
    return setup->frequency_hz == 60 ? HIL_CONTROLLER_VERSION : 0;
}

void hil_step(const hil_input *in, hil_output *out)
{
    const law_input given = {
        {in->e[0], in->e[1], in->e[2]}, {in->i[0], in->i[1], in->i[2]}, in->p_ref, in->q_ref};
    double u[3];
    law_step(&state, &gains, &given, u);
    for (int leg = 0; leg < 3; leg++) out->duty[leg] = (float)(0.5 + u[leg] / in->vdc);
    out->gates = 1;
}
