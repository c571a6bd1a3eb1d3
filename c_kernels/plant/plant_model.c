#include "plant_model.h"

#include <string.h>

#include "plant_math.h"

enum { IG = 2, I = 4, E = 6, PHI = 8, GAMMA = 10 };
enum { OF_I, OF_E, OF_IG, OF_BRIDGE, OF_ALL };

static inline plant_vec pair_at(const double *x, int place) { return vec(x[place], x[place + 1]); }

static inline void put_pair(double *x, int place, plant_vec value)
{
    x[place] = value.re;
    x[place + 1] = value.im;
}

static void limit_reference(const plant_model *model, plant_vec e_ref, plant_point *point)
{
    point->i = vec_scale(point->rho, point->i_ref);
    point->e = vec_add_scaled(e_ref, model->law.k_b * (point->rho - 1), point->i_ref);
}

void plant_model_supply(const plant_model *model, plant_vec e_ref, plant_vec known, plant_vec y,
                        plant_point *point)
{
    const plant_vec both = vec(y.re, y.im + model->c);
    const plant_vec leak = vec_scale(model->law.k_b, both);
    const plant_vec drive = vec_add(known, vec_mul(e_ref, both));
    const double rho = plant_law_solve_rho(&model->law, vec_abs(drive), leak, point->rho);

    point->rho = rho;
    point->i_ref = vec_div(drive, vec_add_scaled(vec(rho, 0), 1 - rho, leak));
    limit_reference(model, e_ref, point);
    point->ig = vec_add(known, vec_mul(y, point->e));
}

void plant_model_settle(const plant_model *model, plant_vec e_ref, plant_vec v, plant_vec z,
                        plant_point *point)
{
    const plant_vec y = vec_div(vec(1, 0), z);
    plant_model_supply(model, e_ref, vec_scale(-1, vec_mul(y, v)), y, point);
}

void plant_model_point(const plant_model *model, int order, plant_vec s_ref, const double *x,
                       plant_vec axis, plant_point *point)
{
    const plant_law *law = &model->law;
    const plant_vec e_ref = vec_scale(x[1], axis);
    if (order == 2) {
        point->i_ref = pair_at(x, IG);
        point->rho = plant_law_rho(law, vec_abs(point->i_ref));
        limit_reference(model, e_ref, point);
        point->ig = vec_sub(point->i, vec_mul(vec(0, model->c), point->e));
    } else if (order == 4) {
        plant_model_supply(model, e_ref, pair_at(x, IG), vec(0, 0), point);
    } else {
        point->ig = pair_at(x, IG);
        point->i = vec_mul(axis, pair_at(x, I));
        point->e = vec_mul(axis, pair_at(x, E));
    }
    const plant_vec s = vec_mul(point->e, vec_conj(point->ig));
    const plant_vec rates = plant_law_oscillator(law, x[1], vec_sub(s_ref, s));
    point->omega_offset = rates.re;
    point->e_ref_rate = rates.im;
    if (order < PLANT_MAX_ORDER) return;

    plant_vec i_ref = vec_add(point->ig, vec_mul(vec(0, (1 + rates.re) * law->c), point->e));
    i_ref = vec_add_scaled(i_ref, law->kp_v, vec_sub(e_ref, point->e));
    point->i_ref = vec_add_scaled(i_ref, law->ki_v, vec_mul(axis, pair_at(x, PHI)));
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

void plant_model_rates(const plant_model *model, int order, plant_vec s_ref, double omega_offset,
                       const double *x, plant_point *point, double *rates)
{
    const plant_vec axis = vec_unit(x[0]), back = vec_conj(axis);
    plant_model_point(model, order, s_ref, x, axis, point);
    put_pair(rates, 0, vec(point->omega_offset - omega_offset, point->e_ref_rate));
    /* The reduction takes the oscillator's own frame to turn at the nominal frequency. */
    const double frame = order == 2 ? 1 : order == 4 ? 1 - rates[0] : 1 + omega_offset;
    const plant_vec outer[OF_ALL] = {point->i, point->e, point->ig, vec(0, 0)};
    put_pair(rates, IG, circuit_rate(model, OF_IG, outer, frame));
    if (order < PLANT_MAX_ORDER) return;

    const plant_law *law = &model->law;
    const plant_vec i = pair_at(x, I), e = pair_at(x, E), i_ref = vec_mul(back, point->i_ref);
    const double omega = 1 + point->omega_offset;
    const plant_vec error = vec_sub(vec_scale(point->rho, i_ref), i);
    const plant_vec pi = vec_add_scaled(vec_scale(law->kp_i, error), law->ki_i, pair_at(x, GAMMA));
    const plant_vec bridge = vec_add(vec_add(e, pi), vec_mul(vec(0, omega * law->l_i), i));
    const plant_vec given[OF_ALL] = {i, e, vec_mul(back, point->ig), bridge};
    put_pair(rates, I, circuit_rate(model, OF_I, given, omega));
    put_pair(rates, E, circuit_rate(model, OF_E, given, omega));
    put_pair(rates, PHI,
             vec_add_scaled(vec_sub(vec(x[1], 0), e), law->k_b * (point->rho - 1), i_ref));
    put_pair(rates, GAMMA, error);
}

void plant_model_evaluate(const plant_model *models, int order, int count, int times,
                          const double *given, double *found)
{
    const int size = order < PLANT_LEAST_VALUES ? PLANT_LEAST_VALUES : order;
    for (int n = 0; n < count * times; n++) {
        plant_point point = {0};
        plant_model_rates(&models[n % count], order, pair_at(given, size), given[size + 2], given,
                          &point, found);
        memcpy(found + size, &point, sizeof point);
        given += size + 3;
        found += size + sizeof point / sizeof *found;
    }
}
