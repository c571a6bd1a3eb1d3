/* The sampled loop as a map from one period to the next, in the oscillators' frames.
 *
 * The controller in it is the firmware's own source, built in double, so the analysis cannot drift
 * away from the code that runs. The plant is the averaged circuit of one island, as
 * plant/sequences.py gives it. In a period, each inverter has a whole number of its own samples.
 *
 * The state is a point for each inverter, and then the network's vectors in the frame of the first.
 * The states of the devices follow, in that frame too, and then those of the DC links.
 * A point is an analysis_point, followed by the slots: the other numbers that the firmware keeps.
 * In an island the first inverter's delta stays 0.
 */
#ifndef ANALYSIS_MAP_H
#define ANALYSIS_MAP_H

#include "../firmware/dvoc.h"
#include "../plant/plant_held.h"
#include "analysis_balance.h"
#include "analysis_newton.h"

typedef struct { double delta, e_ref; plant_vec ig, i, e; } analysis_point;

enum analysis_kind { ANALYSIS_SCALAR, ANALYSIS_DQ, ANALYSIS_ALPHA_BETA };

/* Where a number or a vector lies: in bytes into a dvoc_state, and in numbers into a point. In a
 * set of slots, it has the bit of its `number`.
 */
typedef struct { int number, kind, in_state, in_point; } analysis_slot;

typedef struct {
    int size, slot_count;
    const analysis_slot *slots;
    int u_held; /* where a point has the voltage that the bridge holds */
} analysis_layout;

typedef struct {
    dvoc_settings settings;
    double e_gain, i_gain, ig_gain, vdc_gain, vdc_offset; /* of the sensors */
    double vdc, idc, delay; /* a DC link sets the first two at each sample */
    int parts; /* how many of the plant's samples its own has */
    double r_i;
    plant_vec z_g;
    plant_held *reduced;   /* NULL unless it is a reduced model, and one of the loop's */
    analysis_device *link; /* NULL for an ideal DC source */

    analysis_point at; /* the first guess, */
    dvoc_state state;  /* with this */
    uint64_t live;      /* the slots that the firmware writes. The others stay 0 */
    dvoc_output output; /* of the last step */
} analysis_unit;

typedef struct {
    const analysis_island *island; /* the inputs, and the steady state of the continuous law */
    analysis_unit *units;
    int vectors;
    /* Each vector after a sample of the plant: a row for each of the vectors, each held u, the
     * source, and each step of u. A step comes at the end of its inverter's delay.
     */
    const plant_vec *transition;
    double h;   /* of the plant */
    int period; /* in the plant's samples */
    analysis_layout layout;
    const plant_vec *readings; /* of each device: see analysis_device_step */
    plant_held_models reduced;
    plant_vec *known; /* while analysis_linearise works: a product with the transition */
} analysis_loop;

/* Guess each unit's state, and find its `live` slots there. Then run the firmware for some samples,
 * and let the slots that are `unknown` settle. Returns the slots that are live in any unit.
 */
uint64_t analysis_prepare(analysis_loop *loop, uint64_t unknown);

/* Write the fixed point near that guess, and the map's Jacobian there. Returns 0 if there is none.
 * The layout may have been changed to one with fewer slots.
 */
int analysis_linearise(analysis_loop *loop, double *x, double *jacobian);

/* Write the state one period after x, with the island's inputs as they now are. */
void analysis_step(analysis_loop *loop, const double *x, double *y);

/* Returns 1 if some power of a map's Jacobian shrinks every state, which proves it stable. That is
 * quicker than to find its eigenvalues. After a 0, only they can tell. It takes small sizes.
 */
#define ANALYSIS_LARGEST_PROVEN 96
int analysis_proves_stable(const double *jacobian, int size);

#endif
