/* A droop controller: a voltage source behind the filter, with no inner loops and so no current
 * limit. It shows the bench's C interface.
 *
 *   hil validate grid-forming --controller examples/droop.c
 */
#include <complex.h>
#include <math.h>

#include "hil_controller.h"

#define TURN 6.2831853f
#define FREQUENCY_DROOP 0.04f
#define VOLTAGE_DROOP 0.05f
#define DAMPING_R 0.05f /* a resistance that only changes of the current see */

enum fault { NONE = 0, OVER_CURRENT = 1, DC_OVER_VOLTAGE = 4, DC_UNDER_VOLTAGE = 5, INVALID = 8 };

static float h, lead;
static float theta, ramp, q_filtered;
static float complex i_slow;
static uint32_t running, fault;

static float complex clarke(const float x[3])
{
    return (2 * x[0] - x[1] - x[2]) / 3 + I * (x[1] - x[2]) / sqrtf(3);
}

static uint32_t protect(const hil_input *in, float complex i, float complex s)
{
    if (!isfinite(cabsf(i) + cabsf(s) + in->vdc)) return INVALID;
    if (cabsf(i) > 2) return OVER_CURRENT;
    return in->vdc > 2.9f ? DC_OVER_VOLTAGE : in->vdc < 1.7f ? DC_UNDER_VOLTAGE : NONE;
}

uint32_t hil_init(const hil_setup *setup)
{
    h = TURN * setup->frequency_hz * setup->sample_period_s;
    lead = h * (setup->delay_samples + 0.5f); /* to the middle of the time in which a duty acts */
    return HIL_CONTROLLER_VERSION;
}

void hil_step(const hil_input *in, hil_output *out)
{
    const float complex e = clarke(in->e), i = clarke(in->i), s = e * conjf(clarke(in->ig));
    if (!fault || in->command == HIL_RESET) fault = protect(in, i, s);
    if (in->command == HIL_START && !running) {
        theta = cargf(e);
        ramp = cabsf(e); /* on a dead bus, a soft start */
        i_slow = q_filtered = 0;
        running = 1;
    }
    if (fault || in->command == HIL_STOP) running = 0;
    out->gates = running;
    out->fault = fault;
    if (!running) return;

    const float complex axis = cexpf(I * theta), change = i * conjf(axis) - i_slow;
    i_slow += 0.1f * h * change;
    q_filtered += 0.1f * h * (cimagf(s) - q_filtered);
    ramp = fminf(ramp + 0.02f * h, 1);
    out->angle_rad = theta;
    out->omega = 1 + FREQUENCY_DROOP * (in->p_ref - crealf(s));
    out->e_ref = ramp + VOLTAGE_DROOP * (in->q_ref - q_filtered);
    theta = remainderf(theta + h * out->omega, TURN);

    const float complex u = (out->e_ref - DAMPING_R * change) * axis * cexpf(I * lead);
    for (int leg = 0; leg < 3; leg++)
        out->duty[leg] = 0.5f + crealf(u * cexpf(-I * TURN * leg / 3)) / in->vdc;
}
