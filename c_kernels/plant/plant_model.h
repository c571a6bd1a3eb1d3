/* One inverter as a continuous model, with 12, 4 or 2 states.
 *
 * Its values begin with delta, which is counted from the network's frame, and e_ref. Then comes ig
 * in the network's frame, and with 12 states i, e, phi and gamma in the oscillator's. The reduced
 * models replace those by algebra. With 2 states, i_ref stands in the place of ig: it is no state,
 * but all else follows from it without a search. A rate is d/d(omega_b t).
 */
#ifndef PLANT_MODEL_H
#define PLANT_MODEL_H

#include "plant_law.h"

#define PLANT_MAX_ORDER 12
#define PLANT_LEAST_VALUES 4

/* `circuit` has the rates of i, e and ig on one axis, over those, the bridge and the bus. The
 * reduced models need only the capacitance, and the impedance from there to the bus.
 */
typedef struct {
    plant_law law;
    double c;
    plant_vec z;
    double circuit[3][5];
} plant_model;

/* What follows from the values, in the network's frame. On entry, `rho` is where the search for the
 * next one begins.
 */
typedef struct { plant_vec i_ref, i, e, ig; double rho, omega_offset, e_ref_rate; } plant_point;

/* `axis` is exp(j delta). */
void plant_model_point(const plant_model *model, int order, plant_vec s_ref, const double *x,
                       plant_vec axis, plant_point *point);

/* The rates on a bus without voltage, in a frame at 1 + omega_offset. A voltage v takes v / z.im off
 * that of ig. With 2 states, that rate must be 0.
 */
void plant_model_rates(const plant_model *model, int order, plant_vec s_ref, double omega_offset,
                       const double *x, plant_point *point, double *rates);

/* The settled inner loops with the oscillator's voltage e_ref, if the grid takes  known + y e. */
void plant_model_supply(const plant_model *model, plant_vec e_ref, plant_vec known, plant_vec y,
                        plant_point *point);

/* The same, on a source v behind z. */
void plant_model_settle(const plant_model *model, plant_vec e_ref, plant_vec v, plant_vec z,
                        plant_point *point);

/* The rates for the analysis, `times` over for `count` models. Each is given its values, s_ref and
 * omega_offset, and its rates are followed by its point.
 */
void plant_model_evaluate(const plant_model *models, int order, int count, int times,
                          const double *given, double *found);

#endif
