#include "analysis_guess.h"

#include "../plant/plant_math.h"

static dvoc_vec for_firmware(plant_vec x) { return (dvoc_vec){x.re, x.im}; }

/* Let its filters settle at the steady state. The room that it finds is then theirs too. */
static void guess_dc_limit(analysis_unit *unit, const analysis_inverter *steady)
{
    dvoc_dc_limit_state *state = &unit->state.dc_limit;
    const dvoc_lcl x = {for_firmware(steady->i), for_firmware(steady->e), for_firmware(steady->ig)};
    dvoc_dc_limit_gains quick = unit->settings.dc_limit;
    quick.follow = quick.quickly = quick.cut_follow = 1;
    for (int sample = 0; sample < 25 / quick.notch; sample++) {
        state->cut = 0;
        dvoc_dc_limit_room(state, &quick, &x, unit->vdc * unit->vdc_gain + unit->vdc_offset);
    }
    state->usual_high = state->usual_low = steady->error;
}

void analysis_guess_unit(analysis_unit *unit, const analysis_inverter *steady, double h)
{
    const dvoc_settings *settings = &unit->settings;
    const plant_vec i = steady->i, e = steady->e, ig = steady->ig;
    const plant_vec cut = vec_scale(1 / steady->rho - 1, i);
    const plant_vec error = vec(steady->e_ref - e.re, -e.im);
    const plant_vec phi =
        vec_scale(1 / settings->voltage.ki, vec_add_scaled(cut, -settings->voltage.kp, error));
    const plant_vec u = vec_mul(steady->u, vec_conj(steady->axis));

    unit->at = (analysis_point){steady->delta, steady->e_ref, ig, i, e};
    unit->state = (dvoc_state){
        .voltage.phi = for_firmware(phi),
        .current.gamma = for_firmware(vec_scale(unit->r_i / settings->current.ki, i)),
        .predictor.u_held = for_firmware(vec_mul(u, vec_unit(h * (unit->delay - 0.5)))),
        .predictor.v = for_firmware(vec_sub(e, vec_mul(unit->z_g, ig))),
        .predictor.ig_expected = for_firmware(ig),
        .damper.slow = for_firmware(ig),
        .power_limit.shift = steady->shift,
        .frequency_correction = settings->sync_gain * e.im};
    if (settings->dc_limit.gain) guess_dc_limit(unit, steady);
}
