/* The continuous models, with 12, 4 or 2 states, in the oscillator's frame.
 *
 * The states are delta (ahead of the grid), e_ref, and as many of ig, i, e, phi, gamma as the order
 * has room for. The reduced models replace the rest by algebra. A rate is d/d(omega_b t).
 */
#ifndef PLANT_MODEL_H
#define PLANT_MODEL_H

#include "plant_law.h"

#define PLANT_MAX_ORDER 12

/* `circuit` has the rates of i, e and ig on one axis, over those, the bridge and the source. */
typedef struct {
    int order;
    plant_law law;
    double circuit[3][5];
} plant_model;

/* `tones` are added to the source's `voltage`, in the source's frame. */
typedef struct { plant_vec s_ref; double voltage, omega_offset; plant_vec tones; } plant_inputs;

/* What follows from the states. On entry, `rho` is where the search for the next one begins. */
typedef struct { plant_vec i_ref, i, e, ig; double rho, omega_offset, e_ref_rate; } plant_point;

void plant_model_point(const plant_model *model, const plant_inputs *inputs, const double *x,
                       plant_point *point);

void plant_model_rates(const plant_model *model, const plant_inputs *inputs, const double *x,
                       plant_point *point, double *rates);

/* Move a reduced model on by `span`, while something else moves delta and e_ref in a straight line
 * to the given values. The method is L-stable and of second order.
 */
void plant_model_follow(const plant_model *model, const plant_inputs *inputs, double *x,
                        plant_point *point, double delta, double e_ref, double span);

#endif
