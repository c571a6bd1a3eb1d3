/* One small controller, for each of the three interfaces: a voltage source with droops, behind a
 * resistance that only changes of the current see. It has no current limit, and no start or stop.
 * Values are per unit.
 *
 *   omega = 1 + frequency_droop (p_ref - p)
 *   e_ref = 1 + voltage_droop (q_ref - q_filtered)
 *   u     = e_ref - damping_r (i - i_slow)
 */
#include <complex.h>
#include <math.h>

#define TURN 6.283185307179586
#define SAMPLE_RATE_HZ 10000.0
#define H (TURN * 60 / SAMPLE_RATE_HZ) /* the angle that one sample covers, at 60 Hz */

typedef struct { double frequency_droop, voltage_droop, damping_r; } law_gains;
typedef struct { double started, theta, q_filtered, omega, i_slow[2]; } law_state;
typedef struct { double e[3], i[3], p_ref, q_ref; } law_input;

static double complex clarke(const double x[3])
{
    return (2 * x[0] - x[1] - x[2]) / 3 + I * (x[1] - x[2]) / sqrt(3);
}

/* Give the voltage of each leg. */
static void law_step(law_state *state, const law_gains *gains, const law_input *in, double u[3])
{
    const double complex e = clarke(in->e), i = clarke(in->i), s = e * conj(i);
    if (!state->started) state->theta = carg(e);
    state->started = 1;

    const double complex axis = cexp(I * state->theta);
    const double complex change = i * conj(axis) - (state->i_slow[0] + I * state->i_slow[1]);
    state->i_slow[0] += 0.1 * H * creal(change);
    state->i_slow[1] += 0.1 * H * cimag(change);
    state->q_filtered += 0.1 * H * (cimag(s) - state->q_filtered);
    state->omega = 1 + gains->frequency_droop * (in->p_ref - creal(s));
    state->theta = remainder(state->theta + H * state->omega, TURN);

    /* The voltage acts from one to two samples after these were taken. */
    const double e_ref = 1 + gains->voltage_droop * (in->q_ref - state->q_filtered);
    const double complex vector = (e_ref - gains->damping_r * change) * axis * cexp(I * 1.5 * H);
    for (int leg = 0; leg < 3; leg++) u[leg] = creal(vector * cexp(-I * TURN * leg / 3));
}
