#include "dvoc_control.h"

/* The bench builds this file for vectors of cases too, with the blocks that it includes here. */
#include "dvoc_current_loop.h"
#include "dvoc_damper.h"
#include "dvoc_dc_limit.h"
#include "dvoc_dc_suppression.h"
#include "dvoc_dead_time.h"
#include "dvoc_frames.h"
#include "dvoc_island.h"
#include "dvoc_limiter.h"
#include "dvoc_math.h"
#include "dvoc_modulator.h"
#include "dvoc_oscillator.h"
#include "dvoc_phase_limiter.h"
#include "dvoc_power_limit.h"
#include "dvoc_predictor.h"
#include "dvoc_protection.h"
#include "dvoc_ripple.h"
#include "dvoc_service.h"
#include "dvoc_stages.h"
#include "dvoc_voltage_loop.h"

void dvoc_control_reset(dvoc_state *state, const dvoc_lcl *x)
{
    const dvoc_word none = {0};
    const dvoc_vec zero = {dvoc_constant(0.0f), dvoc_constant(0.0f)};
    state->voltage.phi = state->current.gamma = state->damper.slow = zero;
    state->power_limit.shift = state->frequency_correction = zero.re;
    state->ripple.e = state->ripple.i = state->ripple.before = zero;
    state->protection.e_outside = state->protection.omega_outside = none;
    state->phase_limiter.demand.plus = state->phase_limiter.demand.minus = zero;
    state->phase_limiter.e.plus = state->phase_limiter.e.minus = zero;
    state->phase_limiter.cut = zero.re;
    state->dc_suppression.v = state->dc_suppression.dc = zero;
    state->dc_suppression.fundamental = state->dead_time.late = zero;
    state->service.ramp_left = none;
    dvoc_island_reset(&state->island);
    dvoc_predictor_reset(&state->predictor, x);
}

uint32_t dvoc_control_steer(dvoc_state *state, const dvoc_settings *settings,
                            const dvoc_samples *samples, dvoc_vec s_ref, dvoc_lcl *x,
                            dvoc_output *output)
{
    dvoc_control_begin(state, output);
    *x = dvoc_control_sense(state, settings, samples);
    const uint32_t fault = dvoc_protection_instant(&settings->protection, samples, s_ref);
    if (fault != DVOC_FAULT_NONE) {
        dvoc_control_coast(state, settings);
        return fault;
    }
    return dvoc_control_form(state, settings, x, samples->vdc, s_ref, output);
}

uint32_t dvoc_control_run(dvoc_state *state, const dvoc_settings *settings,
                          const dvoc_samples *samples, dvoc_vec s_ref, dvoc_output *output)
{
    dvoc_lcl x;
    const uint32_t fault = dvoc_control_steer(state, settings, samples, s_ref, &x, output);
    if (fault != DVOC_FAULT_NONE) return fault;
    return dvoc_control_regulate(state, settings, &x, samples->vdc, output);
}

void dvoc_control_begin(const dvoc_state *state, dvoc_output *output)
{
    output->theta = state->oscillator.theta;
    output->e_offset = state->oscillator.e_offset;
}

void dvoc_control_coast(dvoc_state *state, const dvoc_settings *settings)
{
    state->oscillator.theta +=
        dvoc_phase_advance(settings->oscillator.sample, state->oscillator.omega_offset);
}

dvoc_lcl dvoc_control_measure(const dvoc_state *state, const dvoc_samples *samples)
{
    const dvoc_lcl x = {dvoc_sub(dvoc_clarke(samples->i), state->ripple.i),
                        dvoc_sub(dvoc_clarke(samples->e), state->ripple.e),
                        dvoc_clarke(samples->ig)};
    return x;
}

dvoc_lcl dvoc_control_sense(const dvoc_state *state, const dvoc_settings *settings,
                            const dvoc_samples *samples)
{
    dvoc_lcl x = dvoc_control_measure(state, samples);
    if (dvoc_on(settings->calibration.samples)) {
        x.i = dvoc_sub(x.i, state->calibration.offset.i);
        x.e = dvoc_sub(x.e, state->calibration.offset.e);
        x.ig = dvoc_sub(x.ig, state->calibration.offset.ig);
    }
    if (dvoc_on(settings->dead_time.tau)) x.i = dvoc_sub(x.i, state->dead_time.late);
    return x;
}

void dvoc_control_cut(dvoc_output *output, dvoc_real cut)
{
    output->e_offset -= cut * (1.0f + output->e_offset);
}

/* Returns the set point that the DC limit allows, at the power p. */
static dvoc_real spare_the_link(dvoc_state *state, const dvoc_dc_limit_gains *gains,
                                const dvoc_lcl *x, dvoc_real vdc, dvoc_real p_set, dvoc_real p,
                                dvoc_output *output)
{
    const dvoc_dc_room room = dvoc_dc_limit_room(&state->dc_limit, gains, x, vdc);
    dvoc_control_cut(output, room.cut);
    return p_set - dvoc_dc_limit_excess(&state->dc_limit, gains, &room, p_set - p,
                                        1.0f + state->oscillator.e_offset);
}

/* The oscillator's step, with the probe for an island. Returns the fault. */
static uint32_t step_with_probe(dvoc_state *state, const dvoc_settings *settings, dvoc_vec s_ref,
                                dvoc_vec s, dvoc_vec e)
{
    const dvoc_real probe = dvoc_island_probe(&state->island);
    dvoc_oscillator_step(&state->oscillator, &settings->oscillator, s_ref, s,
                         state->frequency_correction + probe);
    return dvoc_island_step(&state->island, &settings->island, state->oscillator.omega_offset, e,
                            state->dc_limit.withheld);
}

uint32_t dvoc_control_form(dvoc_state *state, const dvoc_settings *settings, const dvoc_lcl *x,
                           dvoc_real vdc, dvoc_vec s_ref, dvoc_output *output)
{
    const dvoc_vec s = dvoc_mul_conj(x->e, x->ig);
    if (dvoc_on(settings->dc_limit.gain))
        s_ref.re = dvoc_dc_limit_set_point(&state->dc_limit, &settings->dc_limit, s_ref.re);
    if (dvoc_on(settings->service.ramp_samples))
        s_ref.re = dvoc_service_ramp(&state->service, &settings->service, s_ref.re);
    if (dvoc_on(settings->power_limit.p_max))
        s_ref.re = dvoc_power_limit_step(&state->power_limit, &settings->power_limit, s_ref.re,
                                         s.re, x->e);
    if (dvoc_on(settings->resync.cycle_samples)) s_ref = dvoc_add(s_ref, state->resync.shift);
    if (dvoc_on(settings->dc_limit.gain))
        s_ref.re = spare_the_link(state, &settings->dc_limit, x, vdc, s_ref.re, s.re, output);
    if (dvoc_on(settings->phase_limiter.peak)) {
        s_ref.re = dvoc_phase_limiter_set_point(&state->phase_limiter, s_ref.re, s.re);
        /* A deep fault then swings the oscillator, so the frequency stages must not count it. */
        state->stages.sums[3] = dvoc_constant(0.0f);
    }
    if (!dvoc_on(settings->island.probe))
        dvoc_oscillator_step(&state->oscillator, &settings->oscillator, s_ref, s,
                             state->frequency_correction);
    else if (step_with_probe(state, settings, s_ref, s, x->e) != DVOC_FAULT_NONE)
        return DVOC_FAULT_ISLAND;

    const dvoc_real omega_offset = state->oscillator.omega_offset;
    const uint32_t fault =
        dvoc_protection_timed(&state->protection, &settings->protection, x->e, omega_offset);
    if (fault != DVOC_FAULT_NONE || !dvoc_on(settings->stages.cycle_samples)) return fault;
    return dvoc_stages_step(&state->stages, &settings->stages, x, omega_offset);
}

dvoc_real dvoc_control_frequency_correction(dvoc_real sync_gain, dvoc_vec anti_windup)
{
    return sync_gain * anti_windup.im;
}

/* The voltage loop, up to the limited current reference. */
typedef struct { dvoc_vec e_ref, demand; dvoc_limited limited; } outer_loop;

/* `x` is in the oscillator's frame, whose d axis is `axis`. */
static outer_loop demand_current(dvoc_state *state, const dvoc_settings *settings,
                                 const dvoc_lcl *x, dvoc_real e_offset, dvoc_real omega,
                                 dvoc_vec axis, dvoc_real vdc)
{
    outer_loop out;
    out.e_ref = dvoc_vector(1.0f + e_offset, dvoc_constant(0.0f));
    if (dvoc_on(settings->damper.r)) {
        const dvoc_vec resistive = dvoc_damper_step(&state->damper, &settings->damper, x->ig);
        const dvoc_vec drop = dvoc_damper_with_reactance(resistive, settings->damper_x_over_r);
        /* In a fault the limiter's impedance takes over, so that the current stays reactive. */
        out.e_ref = dvoc_add_scaled(out.e_ref, state->phase_limiter.cut - 1.0f, drop);
    }
    if (dvoc_on(settings->dc_suppression.follow)) {
        const dvoc_vec drop = dvoc_dc_suppression_step(&state->dc_suppression,
                                                       &settings->dc_suppression, x->ig, axis);
        out.e_ref = dvoc_sub(out.e_ref, drop);
    }

    out.demand =
        dvoc_voltage_demand(&state->voltage, &settings->voltage, out.e_ref, x->e, x->ig, omega);
    dvoc_limiter_gains limiter = settings->limiter;
    if (dvoc_on(settings->dc_limit.gain))
        limiter.i_max *=
            dvoc_dc_limit_share(&settings->dc_limit, vdc, dvoc_mul_conj(x->e, out.demand).re);
    if (dvoc_on(settings->phase_limiter.peak)) {
        out.limited = dvoc_phase_limiter_step(&state->phase_limiter, &settings->phase_limiter,
                                              &limiter, &settings->voltage, out.demand, x->e, axis);
        out.e_ref = dvoc_sub(out.e_ref, out.limited.drop);
    } else {
        out.limited.rho = dvoc_limiter_rho(&limiter, out.demand);
        out.limited.i_ref = dvoc_scale(out.limited.rho, out.demand);
    }
    return out;
}

static void integrate_voltage(dvoc_state *state, const dvoc_settings *settings,
                              const outer_loop *outer, dvoc_vec e, dvoc_vec i_lost)
{
    const dvoc_real rho = outer->limited.rho;
    dvoc_vec anti_windup = dvoc_voltage_integrate(&state->voltage, &settings->voltage, outer->e_ref,
                                                  e, outer->demand, rho, i_lost);
    if (!dvoc_on(settings->sync_gain)) return;
    /* Only the positive sequence says where the grid's angle lies. */
    if (dvoc_on(settings->phase_limiter.peak))
        anti_windup =
            dvoc_voltage_anti_windup(&settings->voltage, state->phase_limiter.demand.plus, rho);
    state->frequency_correction =
        dvoc_control_frequency_correction(settings->sync_gain, anti_windup);
}

uint32_t dvoc_control_regulate(dvoc_state *state, const dvoc_settings *settings,
                               const dvoc_lcl *measured, dvoc_real vdc, dvoc_output *output)
{
    const dvoc_vec axis = dvoc_axis(output->theta + settings->lead);
    const int predictive = dvoc_on(settings->predictive);
    const dvoc_lcl ahead =
        predictive ? dvoc_predictor_step(&state->predictor, &settings->predictor, measured)
                   : *measured;
    const dvoc_real omega = 1.0f + state->oscillator.omega_offset;
    dvoc_lcl x = {dvoc_park(ahead.i, axis), dvoc_park(ahead.e, axis), dvoc_park(ahead.ig, axis)};
    x.i = dvoc_add_scaled(x.i, settings->hold_bias, dvoc_times_j(x.e));

    const outer_loop outer =
        demand_current(state, settings, &x, output->e_offset, omega, axis, vdc);
    const dvoc_vec i_ref = outer.limited.i_ref;
    const dvoc_vec u_ref =
        dvoc_current_demand(&state->current, &settings->current, i_ref, x.i, x.e, omega);
    if (!dvoc_all(dvoc_norm2(u_ref) < 1e30f)) return DVOC_FAULT_ARITHMETIC;

    const dvoc_vec u = dvoc_modulator_limit(u_ref, vdc);
    const dvoc_vec output_axis = dvoc_mul(axis, settings->output_turn);
    const dvoc_vec u_out = dvoc_inverse_park(u, output_axis);
    const dvoc_vec i_lost =
        dvoc_current_integrate(&state->current, &settings->current, i_ref, x.i, dvoc_sub(u, u_ref));
    integrate_voltage(state, settings, &outer, x.e, i_lost);
    if (predictive) dvoc_predictor_commit(&state->predictor, &settings->predictor, &ahead, u_out);

    output->rho = outer.limited.rho;
    output->duty = dvoc_modulator_duties(u_out, vdc);
    if (dvoc_on(settings->fitted_ripple.on)) state->fitted_ripple.pulses = output->duty;
    if (dvoc_on(settings->correct_ripple))
        dvoc_ripple_step(&state->ripple, &settings->ripple, output->duty, vdc);
    if (dvoc_on(settings->dead_time.tau))
        output->duty = dvoc_dead_time_step(&state->dead_time, &settings->dead_time, output->duty,
                                           vdc, measured->i, dvoc_inverse_park(x.i, output_axis));
    return DVOC_FAULT_NONE;
}
