/* An adaptive solver for small stiff systems: Hairer and Wanner's RODAS.
 *
 * It is a Rosenbrock method of order 4, L-stable, with an interpolant of order 3. One step may span
 * many samples, or a small part of one.
 */
#ifndef PLANT_SOLVER_H
#define PLANT_SOLVER_H

#include "plant_model.h"

typedef void (*plant_rates)(void *context, double time, const double *x, double *rates);

typedef struct {
    int order;
    double tolerance, longest;
    plant_rates rates;
    void *context;

    double begin, end, next; /* the last step, and the length to try after it */
    double from[PLANT_MAX_ORDER], to[PLANT_MAX_ORDER], bend[2][PLANT_MAX_ORDER];
} plant_solver;

/* Begin afresh from state x at time 0. */
void plant_solver_start(plant_solver *solver, const double *x, double first_step);

/* The state at a time, no earlier than at the last call. Returns 0 if there is none to be found. */
int plant_solver_at(plant_solver *solver, double time, double *x);

#endif
