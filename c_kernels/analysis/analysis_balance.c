#include "analysis_balance.h"

#include <string.h>

#include "../firmware/dvoc_control.h"
#include "../plant/plant_math.h"
#include "analysis_newton.h"

/* With no grid voltage the first inverter's delta is 0, and its place holds the frequency. With no
 * inverter either, so it is with the first device's angle. The devices' emfs come last.
 */
enum { DELTA, E_REF, RHO, SHIFT, UNKNOWNS };
enum { ROW_I, ROW_E, ROW_IG };

#define NO_LIMIT 1e30
#define SEEDS 48
#define LEAST_GIVE 0.01
#define SAME_ROOT 1e-6 /* the share by which its rho may differ */

static plant_vec response_of(const analysis_island *island, int row, int column)
{
    const int cell = row * (island->count + 1 + island->device_count) + column;
    if (!island->slope) return island->response[cell];
    return vec_add_scaled(island->response[cell], island->omega_offset - island->response_offset,
                          island->slope[cell]);
}

/* A vector while the bridges have no voltage. */
static plant_vec without_bridges(const analysis_island *island, int row)
{
    plant_vec sum = vec_scale(island->voltage, response_of(island, row, island->count));
    for (int n = 0; n < island->device_count; n++)
        sum = vec_add(sum, vec_mul(response_of(island, row, island->count + 1 + n),
                                   island->devices[n].emf));
    return sum;
}

plant_vec analysis_vector(const analysis_island *island, int row)
{
    plant_vec sum = without_bridges(island, row);
    for (int n = 0; n < island->count; n++)
        sum = vec_add(sum, vec_mul(response_of(island, row, n), island->inverters[n].u));
    return sum;
}

/* Gauss and Jordan's elimination. The last column is the right side, and becomes the solution. */
static void solve_rows(int count, plant_vec rows[count][count + 1])
{
    for (int n = 0; n < count; n++) {
        int best = n;
        for (int m = n + 1; m < count; m++)
            if (vec_dot(rows[m][n], rows[m][n]) > vec_dot(rows[best][n], rows[best][n])) best = m;
        const plant_vec per_pivot = vec_div(vec(1, 0), rows[best][n]);
        for (int k = n; k <= count; k++) {
            const plant_vec scaled = vec_mul(per_pivot, rows[best][k]);
            rows[best][k] = rows[n][k];
            rows[n][k] = scaled;
        }
        for (int m = 0; m < count; m++)
            for (int k = count; k >= n && m != n; k--)
                rows[m][k] = vec_sub(rows[m][k], vec_mul(rows[m][n], rows[n][k]));
    }
}

/* The voltage behind an inverter's limiter, from its own vectors. */
static plant_vec behind_limiter(const analysis_inverter *one, plant_vec i, plant_vec e,
                                plant_vec ig)
{
    const plant_vec z_v = vec_scale((1 - one->rho) / one->rho, one->k_b);
    i = vec_add(i, vec_mul(vec(0, one->c), e));
    return vec_add(e, vec_add(vec_mul(z_v, i), vec_mul(vec(0, one->least_l), ig)));
}

/* Find the bridges' voltages with which that is the oscillator's voltage in each inverter. */
static void solve_circuit(analysis_island *island)
{
    const int count = island->count;
    plant_vec rows[count][count + 1];
    for (int n = 0; n < count; n++) {
        const analysis_inverter *one = &island->inverters[n];
        const int i = PLANT_FILTER_VECTORS * n + ROW_I, e = i + ROW_E, ig = i + ROW_IG;
        for (int k = 0; k < count; k++)
            rows[n][k] = behind_limiter(one, response_of(island, i, k), response_of(island, e, k),
                                        response_of(island, ig, k));
        rows[n][count] = vec_sub(vec_scale(one->e_ref, one->axis),
                                 behind_limiter(one, without_bridges(island, i),
                                                without_bridges(island, e),
                                                without_bridges(island, ig)));
    }
    solve_rows(count, rows);
    for (int n = 0; n < count; n++) island->inverters[n].u = rows[n][count];

    for (int n = 0; n < count; n++) {
        analysis_inverter *one = &island->inverters[n];
        const plant_vec back = vec_conj(one->axis);
        one->i = vec_mul(back, analysis_vector(island, PLANT_FILTER_VECTORS * n + ROW_I));
        one->e = vec_mul(back, analysis_vector(island, PLANT_FILTER_VECTORS * n + ROW_E));
        one->ig = vec_mul(back, analysis_vector(island, PLANT_FILTER_VECTORS * n + ROW_IG));
        one->i = vec_add(one->i, vec_mul(vec(0, one->c), one->e));
    }
}

/* Most trials leave the angle as it was, and its sine is the dearest part of one. */
static void turn_to(analysis_inverter *one, double angle)
{
    const double delta = fabs(angle) < PLANT_PI ? angle : remainder(angle, 2 * PLANT_PI);
    if (delta != one->delta || delta == 0) one->axis = vec_unit(delta);
    one->delta = delta;
}

static int unknowns_of(const analysis_island *island)
{
    return UNKNOWNS * island->count + 2 * island->device_count;
}

static int is_led_by_a_device(const analysis_island *island)
{
    return !island->count && island->voltage == 0;
}

static int has_a_generator(const analysis_island *island)
{
    for (int n = 0; n < island->device_count; n++)
        if (island->devices[n].model.kind == DEVICE_GENERATOR) return 1;
    return 0;
}

static void take_emfs(analysis_island *island, const double *x)
{
    const plant_vec *emfs = (const plant_vec *)(x + UNKNOWNS * island->count);
    for (int n = 0; n < island->device_count; n++) island->devices[n].emf = emfs[n];
    if (is_led_by_a_device(island)) island->devices->emf = vec_scale(x[1], island->devices->seed);
}

static void device_imbalance(analysis_island *island, plant_vec *y)
{
    for (int n = 0; n < island->device_count; n++) {
        analysis_device *device = &island->devices[n];
        device->v = analysis_vector(island, island->vectors + 2 * n);
        device->i = analysis_vector(island, island->vectors + 2 * n + 1);
        y[n] = analysis_device_start(device, device->v, device->i, 1 + island->omega_offset, 0);
    }
}

/* The error of P that gives this frequency, less the bridge's excess over its held power. */
static double held_error(const analysis_inverter *one, double error_of_q, double omega_offset)
{
    const double none = plant_law_oscillator(&one->law, one->e_ref, vec(0, error_of_q)).re;
    const double slope = plant_law_oscillator(&one->law, one->e_ref, vec(1, 0)).re;
    const double drawn = vec_dot(one->u, vec_mul(one->i, one->axis));
    return (omega_offset - none) / slope + one->held_power - drawn;
}

/* Each is the rate of its own unknown, up to a positive factor. */
static void imbalance(void *context, const double *x, double *y)
{
    analysis_island *island = context;
    for (int n = 0; n < island->count; n++) {
        analysis_inverter *one = &island->inverters[n];
        const double *own = x + UNKNOWNS * n;
        turn_to(one, n > 0 || island->voltage > 0 ? own[DELTA] : 0);
        one->e_ref = own[E_REF];
        one->rho = own[RHO];
        one->shift = own[SHIFT];
    }
    if (island->voltage == 0) island->omega_offset = x[DELTA];
    take_emfs(island, x);
    if (island->count) solve_circuit(island);
    device_imbalance(island, (plant_vec *)(y + UNKNOWNS * island->count));

    for (int n = 0; n < island->count; n++, y += UNKNOWNS) {
        analysis_inverter *one = &island->inverters[n];
        const plant_vec s = vec_mul(one->e, vec_conj(one->ig));
        const dvoc_vec e = {one->e.re, one->e.im}, anti_windup = {e.re - one->e_ref, e.im};
        const dvoc_power_limit_gains limit = {.p_max = one->p_max > 0 ? one->p_max : NO_LIMIT};
        const dvoc_power_limit_state state = {one->shift};
        const dvoc_phase_limiter_state limiter = {.cut = 1 - one->rho};
        double p_set = dvoc_power_limit_set_point(&state, &limit, one->s_ref.re, e);
        if (one->phase_limiter) p_set = dvoc_phase_limiter_set_point(&limiter, p_set, s.re);
        const double correction = dvoc_control_frequency_correction(one->sync_gain, anti_windup);
        plant_vec error = vec_sub(vec(p_set, one->s_ref.im), s);
        if (one->is_held) error.re = held_error(one, error.im, island->omega_offset - correction);
        one->error = error.re;
        const plant_vec rates = plant_law_oscillator(&one->law, one->e_ref, error);
        y[DELTA] = rates.re + correction - island->omega_offset;
        y[E_REF] = rates.im;
        y[RHO] = plant_law_rho(&one->law, vec_abs(one->i) / fabs(one->rho)) - one->rho;
        y[SHIFT] = dvoc_power_limit_excess(&state, &limit, s.re, e);
    }
}

/* Returns the least rho of the root found from x; 0 if there is none, or it is a saddle. */
static double settle_from(analysis_island *island, double *x)
{
    const int size = unknowns_of(island);
    double y[size], jacobian[size * size], least = 1;
    const analysis_function function = {size, imbalance, island, 1e-7, jacobian};
    int sign = analysis_find_root(&function, x, 1e-11);
    if (!sign) return 0;

    /* rho is no state, so its own slope does not count towards the sign. */
    analysis_jacobian(&function, x);
    for (int n = 0; n < UNKNOWNS * island->count; n += UNKNOWNS) {
        if (jacobian[(n + RHO) * (size + 1)] > 0) sign = -sign;
        least = x[n + E_REF] > 0.05 ? lesser(least, x[n + RHO]) : 0;
    }
    imbalance(island, x, y);
    /* The frequency comes before a leading generator's emf, but a device's angle after its size. */
    if (is_led_by_a_device(island)) sign = -sign;
    const int has_an_angle = island->count || has_a_generator(island);
    return (sign > 0 || !has_an_angle) && least > 1e-6 ? least : 0;
}

static void let_limits_give(analysis_island *island, double give)
{
    for (int n = 0; n < island->device_count; n++) island->devices[n].give = give;
}

static int is_a_root(analysis_island *island, const double *x)
{
    double y[unknowns_of(island)], largest = 0;
    imbalance(island, x, y);
    for (int k = 0; k < unknowns_of(island); k++) largest = greater(largest, fabs(y[k]));
    return largest < 1e-6;
}

/* A seed often puts a governor or an exciter at its limit, where nothing shows the way to the root.
 * So the search begins without those limits, and follows its root while they harden.
 */
static double settle_generators_from(analysis_island *island, const double *seed)
{
    double x[unknowns_of(island)];
    memcpy(x, seed, sizeof x);
    for (double give = 1; give > LEAST_GIVE && !is_a_root(island, x); give /= 3) {
        let_limits_give(island, give);
        const double least = settle_from(island, x);
        let_limits_give(island, 0);
        if (!(least > 0)) return 0;
    }
    return settle_from(island, x);
}

static double try_seed(analysis_island *island, double delta, double e_ref, double rho,
                       double shift)
{
    double x[unknowns_of(island)], *own = x;
    for (int n = 0; n < island->count; n++, own += UNKNOWNS) {
        own[DELTA] = island->voltage > 0 ? delta : 0;
        own[E_REF] = e_ref;
        own[RHO] = rho;
        own[SHIFT] = shift;
    }
    for (int n = 0; n < island->device_count; n++)
        ((plant_vec *)own)[n] = vec_scale(e_ref, island->devices[n].seed);
    if (is_led_by_a_device(island)) *(plant_vec *)x = vec(0, e_ref);
    const double least = has_a_generator(island) ? settle_generators_from(island, x) : 0;
    return least > 0 ? least : settle_from(island, x);
}

int analysis_rebalance(analysis_island *island)
{
    double x[unknowns_of(island)], *own = x;
    for (int n = 0; n < island->count; n++, own += UNKNOWNS) {
        const analysis_inverter *one = &island->inverters[n];
        own[DELTA] = n > 0 || island->voltage > 0 ? one->delta : island->omega_offset;
        own[E_REF] = one->e_ref;
        own[RHO] = one->rho;
        own[SHIFT] = one->shift;
    }
    for (int n = 0; n < island->device_count; n++) ((plant_vec *)own)[n] = island->devices[n].emf;
    if (is_led_by_a_device(island))
        *(plant_vec *)x = vec(island->omega_offset, vec_abs(island->devices->emf));
    return settle_from(island, x) > 0;
}

int analysis_balance(analysis_island *island)
{
    static const double rhos[] = {0.9, 0.3, 0.05};
    double best = try_seed(island, 0, island->voltage > 0 ? lesser(island->voltage, 1) : 1, 1, 0);
    /* Under load, a generator's emf lies well above its voltage. */
    for (int n = 1; n <= 3 && best == 0 && has_a_generator(island); n++)
        best = try_seed(island, 0, 1 + 0.1 * n, 1, 0);
    if (best >= 0.9 || !island->count) return best > 0;

    analysis_inverter tried[island->count];
    analysis_device devices[island->device_count + 1];
    analysis_island trial = *island;
    trial.inverters = memcpy(tried, island->inverters, sizeof tried);
    trial.devices = devices;
    for (int n = 0; n < island->device_count; n++) devices[n] = island->devices[n];
    /* Where the power limit may act, begin beyond its corner. */
    const double shift = trial.inverters[0].p_max > 0 ? copysign(3, -trial.omega_offset) : 0;
    /* One inverter on a grid seldom has a second root. It is then nearly always one at which the
     * oscillator's amplitude has collapsed, and only a seed that is far away leads to that.
     */
    const int enough = island->count == 1 && island->voltage > 0 ? 2 : SEEDS + 1;
    int found = best > 0; /* from how many seeds */

    for (int seed = 0; seed < (shift ? SEEDS : SEEDS / 2) && best < 0.9 && found < enough; seed++) {
        const double delta = (seed / 3 % 2 ? -1 : 1) * ((seed / 3 % 8 + 1) / 2) * PLANT_PI / 4;
        const double least =
            try_seed(&trial, delta, 1, rhos[seed % 3], seed < SEEDS / 2 ? shift : 0);
        if (least > best * (1 + SAME_ROOT)) {
            best = least;
            found = 1;
            island->omega_offset = trial.omega_offset;
            memcpy(island->inverters, tried, sizeof tried);
            for (int n = 0; n < island->device_count; n++) island->devices[n] = devices[n];
        } else if (least > best * (1 - SAME_ROOT)) {
            found++;
        }
    }
    return best > 0;
}
