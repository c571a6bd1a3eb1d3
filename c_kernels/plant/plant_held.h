/* Reduced models in a circuit that is stepped from sample to sample.
 *
 * Each is a voltage behind its l_g and r_g, which it holds over a sample as an averaged bridge does.
 * In its plant_filter, i is ig, and e is the model's own. Vectors are in the stationary frame.
 *
 * The limiter is so stiff that the step must be implicit: the voltages are those that fit the
 * currents at the next sample. The models take turns until they agree on those.
 *
 * `gains` has what each one's voltage adds to each one's current there: [voltage][current]. Between
 * the samples that current bends, so its fundamental is the sample plus j h / 12 times gains e.
 */
#ifndef PLANT_HELD_H
#define PLANT_HELD_H

#include "plant_filter.h"
#include "plant_model.h"
#include "plant_sparse.h"

typedef struct {
    int unit; /* its place among the circuit's filters */
    plant_model model;
    plant_point now, next;
    /* At the next sample: the oscillator's voltage; and ig, if no reduced model had a voltage. */
    plant_vec e_ref, ahead;
    plant_vec half_turn; /* of the oscillator in this sample */
    plant_vec voltage;   /* that it holds */
} plant_held;

typedef struct { int count; double h; plant_held *all; plant_block *gains; } plant_held_models;

/* Work out each one's `now` from the circuit's state. */
void plant_held_read(const plant_held_models *models, const plant_filter *x);

/* Say where its oscillator goes, by turning through an angle. That gives a guess of `voltage`. */
void plant_held_aim(plant_held *held, plant_vec e_ref, double angle);

/* Find each one's `voltage` and `next`. That uses up `ahead`. */
void plant_held_solve(const plant_held_models *models);

#endif
