/* Reduced models in a circuit that is stepped from sample to sample.
 *
 * Each is a voltage behind its l_g and r_g. In its plant_filter, e is that voltage, which turns at
 * the nominal frequency within a sample. i is the mean of ig over the last sample, as a phasor.
 * plant/tables.py gives the circuit both. Vectors are in the stationary frame.
 *
 * The limiter is so stiff that the step must be implicit: the voltages are those that fit the mean
 * currents of the coming sample. The models take turns until they agree on those. A voltage times
 * such a mean is the energy that flows, so a limiter can only damp the network, however fast that
 * rings. A sample of the current would not do: it can show a cable's ringing with the wrong sign.
 *
 * A mean does not see a current that alternates from sample to sample. So i also has a share of
 * each change of e, as a tiny capacitor would, and that damps it.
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
    /* At the next sample: the oscillator's voltage; and the filter's i, under each one's `next`. */
    plant_vec e_ref, ahead;
} plant_held;

/* `turn` is the nominal rotation in a sample. `gains` has what each one's e adds to each one's i at
 * the next sample: [voltage][current].
 */
typedef struct { int count; plant_vec turn; plant_held *all; plant_block *gains; } plant_held_models;

/* Work out each one's `now` from the circuit's state. */
void plant_held_read(const plant_held_models *models, const plant_filter *x);

/* Find each one's `next`, and set its e and i in x. `ahead` is what x would else have come to. */
void plant_held_solve(const plant_held_models *models, const plant_filter *ahead, plant_filter *x);

#endif
