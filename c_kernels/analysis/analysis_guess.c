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
    const plant_vec u = vec_add(e, vec_mul(unit->z_i, i));

    unit->at = (analysis_point){steady->delta, steady->e_ref, ig, i, e};
    unit->state = (dvoc_state){
        .voltage.phi = for_firmware(phi),
        .current.gamma = for_firmware(vec_scale(unit->z_i.re / settings->current.ki, i)),
        .predictor.u_held = for_firmware(vec_mul(u, vec_unit(h * (unit->delay - 0.5)))),
        .predictor.v = for_firmware(vec_sub(e, vec_mul(steady->z, ig))),
        .predictor.ig_expected = for_firmware(ig),
        .damper.slow = for_firmware(ig),
        .power_limit.shift = steady->shift,
        .frequency_correction = settings->sync_gain * e.im};
}

void analysis_guess_network(const analysis_bus *bus, plant_vec network[3])
{
    const double omega = 1 + bus->omega_offset;
    const plant_vec z = vec(bus->load_r, omega * bus->load_l - bus->load_per_c / omega);
    const plant_vec load = bus->load_l > 0 ? vec_div(bus->bus, z) : vec(0, 0);
    const plant_vec back = vec_conj(bus->inverters[0].axis);
    plant_vec line = load;
    for (const analysis_inverter *one = bus->inverters; one < bus->inverters + bus->count; one++)
        line = vec_add_scaled(line, -one->share, vec_mul(one->ig, one->axis));
    network[0] = vec_mul(back, line);
    network[1] = vec_mul(back, load);
    network[2] = vec_mul(network[1], vec(0, -bus->load_per_c / omega));
}
