#include "plant_model.h"

#include "plant_math.h"

enum { IG = 2, I = 4, E = 6, PHI = 8, GAMMA = 10 };
enum { OF_I, OF_E, OF_IG, OF_BRIDGE, OF_SOURCE, OF_ALL };

/* The reduced models take the capacitor and the way to the source as algebra. */
static double capacitance(const plant_model *model) { return 1 / model->circuit[OF_E][OF_I]; }

static plant_vec impedance(const plant_model *model)
{
    const double *rate = model->circuit[OF_IG];
    return vec_scale(1 / rate[OF_E], vec(-rate[OF_IG], 1));
}

static inline plant_vec pair_at(const double *x, int place) { return vec(x[place], x[place + 1]); }

static inline void put_pair(double *x, int place, plant_vec value)
{
    x[place] = value.re;
    x[place + 1] = value.im;
}

/* The settled inner loops, when the grid takes the current  known + y e. */
static void settle_loops(const plant_model *model, double e_ref, plant_vec known, plant_vec y,
                         plant_point *point)
{
    const plant_vec both = vec(y.re, y.im + capacitance(model));
    const plant_vec leak = vec_scale(model->law.k_b, both);
    const plant_vec drive = vec_add_scaled(known, e_ref, both);
    const double rho = plant_law_solve_rho(&model->law, vec_abs(drive), leak, point->rho);

    point->rho = rho;
    point->i_ref = vec_div(drive, vec_add_scaled(vec(rho, 0), 1 - rho, leak));
    point->i = vec_scale(rho, point->i_ref);
    point->e = vec_add_scaled(vec(e_ref, 0), model->law.k_b * (rho - 1), point->i_ref);
    point->ig = vec_add(known, vec_mul(y, point->e));
}

/* The same, on a source v behind an impedance z. */
static void settle_on_source(const plant_model *model, double e_ref, plant_vec v, plant_vec z,
                             plant_point *point)
{
    const plant_vec y = vec_div(vec(1, 0), z);
    settle_loops(model, e_ref, vec_scale(-1, vec_mul(y, v)), y, point);
}

static plant_vec source_seen(const plant_inputs *inputs, double delta)
{
    return vec_mul(vec_add(vec(inputs->voltage, 0), inputs->tones), vec_unit(-delta));
}

void plant_model_point(const plant_model *model, const plant_inputs *inputs, const double *x,
                       plant_point *point)
{
    const plant_law *law = &model->law;
    if (model->order == 2) {
        settle_on_source(model, x[1], source_seen(inputs, x[0]), impedance(model), point);
    } else if (model->order == 4) {
        settle_loops(model, x[1], pair_at(x, IG), vec(0, 0), point);
    } else {
        point->ig = pair_at(x, IG);
        point->i = pair_at(x, I);
        point->e = pair_at(x, E);
    }
    const plant_vec s = vec_mul(point->e, vec_conj(point->ig));
    const plant_vec rates = plant_law_oscillator(law, x[1], vec_sub(inputs->s_ref, s));
    point->omega_offset = rates.re;
    point->e_ref_rate = rates.im;
    if (model->order < PLANT_MAX_ORDER) return;

    plant_vec i_ref = vec_add(point->ig, vec_mul(vec(0, (1 + rates.re) * law->c), point->e));
    i_ref = vec_add_scaled(i_ref, law->kp_v, vec_sub(vec(x[1], 0), point->e));
    point->i_ref = vec_add_scaled(i_ref, law->ki_v, pair_at(x, PHI));
    point->rho = plant_law_rho(law, vec_abs(point->i_ref));
}

/* The rate of one of the circuit's vectors, in a frame that turns at omega. */
static plant_vec circuit_rate(const plant_model *model, int row, const plant_vec given[OF_ALL],
                              double omega)
{
    plant_vec rate = vec_mul(vec(0, -omega), given[row]);
    for (int n = 0; n < OF_ALL; n++) rate = vec_add_scaled(rate, model->circuit[row][n], given[n]);
    return rate;
}

void plant_model_rates(const plant_model *model, const plant_inputs *inputs, const double *x,
                       plant_point *point, double *rates)
{
    plant_model_point(model, inputs, x, point);
    put_pair(rates, 0, vec(point->omega_offset - inputs->omega_offset, point->e_ref_rate));
    if (model->order == 2) return;

    const plant_law *law = &model->law;
    const plant_vec i = point->i, e = point->e, ig = point->ig;
    const double omega = model->order == 4 ? 1 : 1 + point->omega_offset;
    plant_vec given[OF_ALL] = {i, e, ig, vec(0, 0), source_seen(inputs, x[0])};
    put_pair(rates, IG, circuit_rate(model, OF_IG, given, omega));
    if (model->order == 4) return;

    const plant_vec error = vec_sub(vec_scale(point->rho, point->i_ref), i);
    const plant_vec pi = vec_add_scaled(vec_scale(law->kp_i, error), law->ki_i, pair_at(x, GAMMA));
    given[OF_BRIDGE] = vec_add(vec_add(e, pi), vec_mul(vec(0, omega * law->l_i), i));
    put_pair(rates, I, circuit_rate(model, OF_I, given, omega));
    put_pair(rates, E, circuit_rate(model, OF_E, given, omega));
    put_pair(rates, PHI,
             vec_add_scaled(vec_sub(vec(x[1], 0), e), law->k_b * (point->rho - 1), point->i_ref));
    put_pair(rates, GAMMA, error);
}

/* Alexander's two-stage SDIRK. An implicit stage sees the inductor as a resistance and a source, so
 * each is the 2-state model's algebra once more.
 */
void plant_model_follow(const plant_model *model, const plant_inputs *inputs, double *x,
                        plant_point *point, double delta, double e_ref, double span)
{
    if (model->order == 4) {
        const plant_vec line = impedance(model);
        const double g = 1 - sqrt(0.5), r = line.im / (g * span);
        const plant_vec z = vec(line.re + r, line.im), before = pair_at(x, IG);
        const plant_vec v = source_seen(inputs, x[0] + g * (delta - x[0]));
        settle_on_source(model, x[1] + g * (e_ref - x[1]), vec_add_scaled(v, -r, before), z, point);

        const plant_vec base = vec_add_scaled(before, (1 - g) / g, vec_sub(point->ig, before));
        settle_on_source(model, e_ref, vec_add_scaled(source_seen(inputs, delta), -r, base), z,
                         point);
        put_pair(x, IG, point->ig);
    }
    put_pair(x, 0, vec(delta, e_ref));
}
