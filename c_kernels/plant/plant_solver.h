/* An adaptive solver for the models and their network: Hairer and Wanner's RODAS.
 *
 * It is a Rosenbrock method of order 4, L-stable, with an interpolant of order 3, and it takes
 * algebraic equations as they are. One step may span many samples, or a small part of one. Each
 * model is eliminated by itself, which leaves one sparse system for the network.
 *
 * It does not iterate, so it creeps where limiters turn their corners one after another. There the
 * reduced models take a few samples by the implicit steps of plant_follow.h.
 */
#ifndef PLANT_SOLVER_H
#define PLANT_SOLVER_H

#include "plant_follow.h"

/* Its time is in samples, each of which is `angle` long. */
typedef struct {
    const plant_fleet *fleet;
    double tolerance, longest, angle;
    plant_inputs (*inputs)(const void *context, double time);
    const void *context;
    int drifts; /* the inputs change with time */

    double begin, end, next; /* the last step, and the length to try after it */
    double attempts;         /* how many it has made since it began a sample */
    double rough_until;      /* it takes implicit steps up to this time */
    double *kept;            /* all else that lasts from one step to the next */
    double *room;
    plant_block *factors;
    plant_follower *follower;
    plant_point *points; /* room for those of the follower */
} plant_solver;

/* How many numbers those two have. */
int plant_solver_kept(const plant_fleet *fleet);
int plant_solver_room(const plant_fleet *fleet);

/* Begin afresh from state x at time 0. */
void plant_solver_start(plant_solver *solver, const double *x, double first_step);

/* The state at a time, no earlier than at the last call. Returns 0 if there is none to be found. */
int plant_solver_at(plant_solver *solver, double time, double *x);

#endif
