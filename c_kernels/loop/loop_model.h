/* Continuous models on their network, as a system: under their own law, or each under the firmware's
 * oscillator block.
 */
#ifndef LOOP_MODEL_H
#define LOOP_MODEL_H

#include "../firmware/dvoc_oscillator.h"
#include "../plant/plant_follow.h"
#include "../plant/plant_solver.h"
#include "../world/loop_system.h"
#include "loop_angle.h"

/* A bus shows v_mag and its three voltages from `column` on. A branch shows its three currents, p
 * and q. Its current is the sum of the terms from `first` up to `end`.
 */
typedef struct { int column, node, first, end; plant_vec v, i; } loop_model_probe;
typedef struct { int unknown; plant_vec weight; } loop_model_term;

/* One entry of the schedule of networks. `before` gets the unknowns as it takes over. */
typedef struct {
    const plant_balanced *network;
    const int *islands;
    plant_vec *before;
} loop_topology;

/* Its own sample has so many `parts` of the plant's. */
typedef struct {
    dvoc_oscillator_gains gains;
    dvoc_oscillator_state state;
    loop_angle angle;
    int parts;
    double e_slope;
} loop_oscillator;

/* A state, and all that the row shows of it. */
typedef struct { double *x; plant_point *points; plant_vec *z; } loop_model_state;

typedef struct {
    plant_fleet fleet;
    plant_follower follower;
    const loop_topology *topologies, *waiting;
    loop_model_state now, ahead, peeked; /* `ahead` is the next sample, under the oscillators */
    double lead;   /* of the grid, as the state takes it to be */
    double motion; /* the most that an inverter or a probe moves in this sample */
    int started, failed;
    const loop_world *world; /* once it has been stepped */
    double *row;             /* room for one */
    double *shown_x;         /* the values that the points were last worked out for */

    loop_model_probe *probes;
    const loop_model_term *terms;
    int probe_count, shows_source;
    int has_network; /* or else the only inverter has this line as a part of its own impedance: */
    plant_vec line;

    plant_solver solver;
    int64_t origin;   /* the sample at which the solver's time began */
    double *fitted_x; /* the same as `shown_x`, for the network's voltages */
    double *spare;    /* room for what the solver keeps */
    plant_anchor *anchors;

    loop_oscillator *oscillators;
    int had_moved; /* some of them, in the sample before */
} loop_model;

loop_system loop_model_continuous(loop_model *self);
loop_system loop_model_sampled(loop_model *self);

#endif
