#include "analysis_guess.h"

#include "../plant/plant_math.h"

static dvoc_vec for_firmware(plant_vec x) { return (dvoc_vec){x.re, x.im}; }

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
}
