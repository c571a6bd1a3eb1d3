#include "analysis_balance.h"

#include "../firmware/dvoc_control.h"
#include "../plant/plant_math.h"
#include "analysis_newton.h"

/* With no grid voltage the first inverter's delta is 0, and its place holds the frequency. */
enum { DELTA, E_REF, RHO, SHIFT, UNKNOWNS, MOST_UNKNOWNS = UNKNOWNS * PLANT_MAX_BRIDGES };

#define NO_LIMIT 1e30
#define SEEDS 48
#define SAME_ROOT 1e-6 /* the share by which its rho may differ */

static plant_vec at_frequency(plant_vec z, double omega) { return vec(z.re, omega * z.im); }

static plant_vec capacitor_admittance(const analysis_inverter *one, double omega)
{
    return vec_div(vec(0, omega * one->c), vec(1, omega * one->c * one->r_c));
}

static void solve_circuit(analysis_bus *bus)
{
    const double omega = bus->at_nominal ? 1 : 1 + bus->omega_offset;
    const plant_vec load = vec(bus->load_r, omega * bus->load_l - bus->load_per_c / omega);
    plant_vec sources[PLANT_MAX_BRIDGES], admittances[PLANT_MAX_BRIDGES], fed = vec(0, 0);
    plant_vec total = vec_dot(load, load) > 0 ? vec_div(vec(1, 0), load) : fed;

    for (int n = 0; n < bus->count; n++) {
        const analysis_inverter *one = &bus->inverters[n];
        const plant_vec z_v = vec_scale((1 - one->rho) / one->rho, one->k_b);
        const plant_vec loop = vec_mul(z_v, capacitor_admittance(one, omega));
        const plant_vec divider = vec_div(vec(1, 0), vec(1 + loop.re, loop.im));
        sources[n] = vec_scale(one->e_ref, vec_mul(divider, one->axis));
        admittances[n] =
            vec_div(vec(1, 0), vec_add(at_frequency(one->z, omega), vec_mul(z_v, divider)));
        fed = vec_add_scaled(fed, one->share, vec_mul(sources[n], admittances[n]));
        total = vec_add_scaled(total, one->share, admittances[n]);
    }
    if (bus->connected) {
        const plant_vec line = at_frequency(bus->line, omega);
        fed = vec_add(vec_mul(line, fed), vec(bus->voltage, 0));
        total = vec_add(vec_mul(line, total), vec(1, 0));
    }
    bus->bus = vec_div(fed, total);

    for (int n = 0; n < bus->count; n++) {
        analysis_inverter *one = &bus->inverters[n];
        const plant_vec back = vec_conj(one->axis);
        one->ig = vec_mul(back, vec_mul(admittances[n], vec_sub(sources[n], bus->bus)));
        one->e = vec_add(vec_mul(back, bus->bus), vec_mul(at_frequency(one->z, omega), one->ig));
        one->i = vec_add(one->ig, vec_mul(capacitor_admittance(one, omega), one->e));
    }
}

/* Most trials leave the angle as it was, and its sine is the dearest part of one. */
static void turn_to(analysis_inverter *one, double angle)
{
    const double delta = fabs(angle) < PLANT_PI ? angle : remainder(angle, 2 * PLANT_PI);
    if (delta != one->delta || delta == 0) one->axis = vec_unit(delta);
    one->delta = delta;
}

/* Each is the rate of its own unknown, up to a positive factor. */
static void imbalance(void *context, const double *x, double *y)
{
    analysis_bus *bus = context;
    for (int n = 0; n < bus->count; n++) {
        analysis_inverter *one = &bus->inverters[n];
        const double *own = x + UNKNOWNS * n;
        turn_to(one, n > 0 || bus->voltage > 0 ? own[DELTA] : 0);
        one->e_ref = own[E_REF];
        one->rho = own[RHO];
        one->shift = own[SHIFT];
    }
    if (bus->voltage == 0) bus->omega_offset = x[DELTA];
    solve_circuit(bus);

    for (int n = 0; n < bus->count; n++, y += UNKNOWNS) {
        const analysis_inverter *one = &bus->inverters[n];
        const plant_vec s = vec_mul(one->e, vec_conj(one->ig));
        const dvoc_vec e = {one->e.re, one->e.im}, anti_windup = {e.re - one->e_ref, e.im};
        const dvoc_power_limit_gains limit = {.p_max = one->p_max > 0 ? one->p_max : NO_LIMIT};
        const dvoc_power_limit_state state = {one->shift};
        const dvoc_phase_limiter_state limiter = {.cut = 1 - one->rho};
        double p_set = dvoc_power_limit_set_point(&state, &limit, one->s_ref.re, e);
        if (one->phase_limiter) p_set = dvoc_phase_limiter_set_point(&limiter, p_set, s.re);
        const plant_vec error = vec_sub(vec(p_set, one->s_ref.im), s);
        const plant_vec rates = plant_law_oscillator(&one->law, one->e_ref, error);
        const double correction = dvoc_control_frequency_correction(one->sync_gain, anti_windup);
        y[DELTA] = rates.re + correction - bus->omega_offset;
        y[E_REF] = rates.im;
        y[RHO] = plant_law_rho(&one->law, vec_abs(one->i) / fabs(one->rho)) - one->rho;
        y[SHIFT] = dvoc_power_limit_excess(&state, &limit, s.re, e);
    }
}

/* Returns the least rho of the root found from this seed; 0 if there is none, or it is a saddle. */
static double try_seed(analysis_bus *bus, double delta, double e_ref, double rho, double shift)
{
    double x[MOST_UNKNOWNS], y[MOST_UNKNOWNS], jacobian[MOST_UNKNOWNS * MOST_UNKNOWNS], least = 1;
    const int size = UNKNOWNS * bus->count;
    const analysis_function function = {size, imbalance, bus, 1e-7, jacobian};
    for (double *own = x; own < x + size; own += UNKNOWNS) {
        own[DELTA] = bus->voltage > 0 ? delta : 0;
        own[E_REF] = e_ref;
        own[RHO] = rho;
        own[SHIFT] = shift;
    }
    int sign = analysis_find_root(&function, x, 1e-11);
    if (!sign) return 0;

    /* rho is no state, so its own slope does not count towards the sign. */
    analysis_jacobian(&function, x);
    for (int n = 0; n < size; n += UNKNOWNS) {
        if (jacobian[(n + RHO) * (size + 1)] > 0) sign = -sign;
        least = x[n + E_REF] > 0.05 ? lesser(least, x[n + RHO]) : 0;
    }
    imbalance(bus, x, y);
    return sign > 0 && least > 1e-6 ? least : 0;
}

int analysis_balance(analysis_bus *bus)
{
    static const double rhos[] = {0.9, 0.3, 0.05};
    analysis_bus trial = *bus;
    double best = try_seed(bus, 0, bus->voltage > 0 ? lesser(bus->voltage, 1) : 1, 1, 0);
    /* Where the power limit may act, begin beyond its corner. */
    const double shift = trial.inverters[0].p_max > 0 ? copysign(3, -trial.omega_offset) : 0;
    /* One inverter on a grid seldom has a second root. It is then nearly always one at which the
     * oscillator's amplitude has collapsed, and only a seed that is far away leads to that.
     */
    const int enough = bus->count == 1 && bus->voltage > 0 ? 2 : SEEDS + 1;
    int found = best > 0; /* from how many seeds */

    for (int seed = 0; seed < (shift ? SEEDS : SEEDS / 2) && best < 0.9 && found < enough; seed++) {
        const double delta = (seed / 3 % 2 ? -1 : 1) * ((seed / 3 % 8 + 1) / 2) * PLANT_PI / 4;
        const double least =
            try_seed(&trial, delta, 1, rhos[seed % 3], seed < SEEDS / 2 ? shift : 0);
        if (least > best * (1 + SAME_ROOT)) {
            best = least;
            found = 1;
            *bus = trial;
        } else if (least > best * (1 - SAME_ROOT)) {
            found++;
        }
    }
    return best > 0;
}
