#include "dvoc_control.h"

#include "dvoc_frames.h"
#include "dvoc_math.h"
#include "dvoc_modulator.h"

dvoc_lcl dvoc_control_measure(const dvoc_state *state, const dvoc_samples *samples)
{
    const dvoc_lcl x = {dvoc_sub(dvoc_clarke(samples->i), state->ripple.i),
                        dvoc_sub(dvoc_clarke(samples->e), state->ripple.e),
                        dvoc_clarke(samples->ig)};
    return x;
}

dvoc_word dvoc_control_form(dvoc_state *state, const dvoc_settings *settings, const dvoc_lcl *x,
                            dvoc_vec s_ref)
{
    const dvoc_vec s = dvoc_mul_conj(x->e, x->ig);
    if (dvoc_any(settings->power_limit.p_max > 0.0f))
        s_ref.re = dvoc_power_limit_step(&state->power_limit, &settings->power_limit, s_ref.re,
                                         s.re, x->e);
    dvoc_oscillator_step(&state->oscillator, &settings->oscillator, s_ref, s, state->nudge);

    const dvoc_real omega_offset = state->oscillator.omega_offset;
    const dvoc_word fault =
        dvoc_protection_timed(&state->protection, &settings->protection, x->e, omega_offset);
    if (!dvoc_any(settings->stages.cycle_samples > 0)) return fault;
    const dvoc_word staged = dvoc_stages_step(&state->stages, &settings->stages, x, omega_offset);
    return dvoc_pick_word(fault != 0, fault, staged);
}

dvoc_word dvoc_control_regulate(dvoc_state *state, const dvoc_settings *settings,
                                const dvoc_lcl *measured, dvoc_real vdc, dvoc_output *output)
{
    const int predictive = dvoc_any(settings->predictive != 0);
    const dvoc_lcl x = predictive
                           ? dvoc_predictor_step(&state->predictor, &settings->predictor, measured)
                           : *measured;
    const dvoc_real omega = 1.0f + state->oscillator.omega_offset;
    const dvoc_vec axis = dvoc_axis(output->theta + settings->lead);
    const dvoc_vec e = dvoc_park(x.e, axis), ig = dvoc_park(x.ig, axis);
    const dvoc_vec i = dvoc_add_scaled(dvoc_park(x.i, axis), settings->hold_bias, dvoc_times_j(e));

    dvoc_vec e_ref = {.re = 1.0f + output->e_offset};
    if (dvoc_any(settings->damper.r > 0.0f))
        e_ref = dvoc_sub(e_ref, dvoc_damper_step(&state->damper, &settings->damper, ig));

    const dvoc_vec i_ref =
        dvoc_voltage_demand(&state->voltage, &settings->voltage, e_ref, e, ig, omega);
    const dvoc_real rho = dvoc_limiter_rho(&settings->limiter, i_ref);
    const dvoc_vec i_limited = dvoc_scale(rho, i_ref);
    const dvoc_vec u_ref =
        dvoc_current_demand(&state->current, &settings->current, i_limited, i, e, omega);
    const dvoc_word fault = dvoc_pick_word(dvoc_norm2(u_ref) < 1e30f, 0, DVOC_FAULT_ARITHMETIC);
    if (dvoc_any(fault != 0)) return fault;

    const dvoc_vec u = dvoc_modulator_limit(u_ref, vdc);
    const dvoc_vec u_out = dvoc_inverse_park(u, dvoc_mul(axis, settings->output_turn));
    const dvoc_vec i_lost = dvoc_current_integrate(&state->current, &settings->current, i_limited,
                                                   i, dvoc_sub(u, u_ref));
    const dvoc_vec given_up =
        dvoc_voltage_integrate(&state->voltage, &settings->voltage, e_ref, e, i_ref, rho, i_lost);
    if (predictive) dvoc_predictor_commit(&state->predictor, &settings->predictor, &x, u_out);
    if (dvoc_any(settings->sync_gain > 0.0f)) state->nudge = settings->sync_gain * given_up.im;

    output->rho = rho;
    output->duty = dvoc_modulator_duties(u_out, vdc);
    if (dvoc_any(settings->correct_ripple != 0))
        dvoc_ripple_step(&state->ripple, &settings->ripple, output->duty, vdc);
    return fault;
}
