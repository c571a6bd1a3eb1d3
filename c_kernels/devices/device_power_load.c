#include "device_power_load.h"

#include "device_math.h"

#define LEAST_SQUARED (0.7 * 0.7)
#define WAVE_GAIN 1.4  /* the filter has a damping ratio of 0.7 */
#define LOCK_RATE 0.05 /* the frequency follows within about three cycles */

static plant_vec load_admittance(const device_power_load *load, double squared)
{
    return vec_scale(1 / greater(squared, LEAST_SQUARED), vec_conj(load->power));
}

plant_vec device_power_load_start(const device_power_load *load, const device_phasors *at,
                                  device_power_load_state *state)
{
    *state = (device_power_load_state){.omega = at->omega, .squared = vec_dot(at->v, at->v)};
    for (int n = 0; n < at->channels; n++) {
        const plant_vec own = vec_mul(at->v, at->pattern[n]);
        state->wave[n] = own.re;
        state->quadrature[n] = own.im;
    }
    return vec_sub(at->i, vec_mul(load_admittance(load, state->squared), at->v));
}

void device_power_load_step(const device_power_load *load, device_port *port,
                            device_power_load_state *state)
{
    const double h = port->h, omega = state->omega;
    const plant_vec z = vec(load->r, omega * load->l - load->per_c / omega);
    const plant_vec share = vec_sub(vec(1, 0), vec_mul(z, load_admittance(load, state->squared)));
    const plant_vec turn = vec_unit(omega * h);
    double squared = 0, lag = 0;
    for (int n = 0; n < DEVICE_CHANNELS; n++) {
        const double error = port->v[n] - state->wave[n];
        plant_vec own = vec(state->wave[n] + WAVE_GAIN * h * error, state->quadrature[n]);
        if (n >= port->channels) own = vec(0, 0);
        const plant_vec emf = vec_mul(share, own), next = vec_mul(turn, own);
        port->emf[n] = emf.re;
        port->rate[n] = -omega * emf.im;
        state->wave[n] = next.re;
        state->quadrature[n] = next.im;
        squared += vec_dot(own, own) / port->channels;
        lag += error * own.im / port->channels;
    }
    state->squared += h / (load->t_response + h / 2) * (squared - state->squared);
    const double change = -h * LOCK_RATE * WAVE_GAIN * lag / greater(squared, LEAST_SQUARED);
    state->omega = clipped(omega + change, 0.5, 1.5);
}
