/* The linear circuit behind the bridges, in one topology, advanced by its matrix exponential.
 *
 *   x(t) = M(t) (v, v', v'', v''', x(0), u)
 *
 * x holds a plant_filter for each inverter, and then the states that plant/layout.py names. u holds
 * the voltage of each bridge, v is the source's cubic, and t is in samples. M is tabulated over
 * [0, 1] as piecewise polynomials, so an edge may fall anywhere. The circuit is linear, so each
 * edge adds its own step response. Only an open leg needs the currents on the way: see plant_walk.h
 * and plant_forecast.h.
 */
#ifndef PLANT_CIRCUIT_H
#define PLANT_CIRCUIT_H

#include "plant_filter.h"
#include "plant_grid.h"
#include "plant_pattern.h"
#include "plant_single.h"
#include "plant_table.h"

#define PLANT_MAX_BRIDGES 12
#define PLANT_MAX_STATES 156
#define PLANT_MAX_POLES 6
#define PLANT_SOURCE_COLUMNS 8
enum { PLANT_MAX_COLUMNS = PLANT_SOURCE_COLUMNS + PLANT_MAX_STATES + 2 * PLANT_MAX_BRIDGES };

/* M over the two steps in which a whole sample is walked, so that a stopped bridge needs no table.
 * See plant_walk_prepare. `room` holds three generators.
 */
typedef struct { double *usual, *finer, *room; int ready; } plant_walk_steps;

typedef struct {
    int states, bridges;
    int rows; /* the states, padded to a multiple of four */
    const double *whole; /* M(1) */
    plant_table table;   /* M(t) */
    plant_table steps;   /* the response to a step of each leg's level, if the bridges have edges */
    plant_table single_steps; /* of a single filter: the alpha rows of that, for the first leg */
    const double *entry; /* what becomes of x when this topology takes over */
    const double *bus;   /* the three bus voltages, from (v, x); NULL if they are not needed */
    int single;  /* it is one filter in series with the line, even if it has the states of a bus */
    int coupled; /* a bridge's voltage moves the current of another within a diode's step */
    int rippling; /* the switching ripple reaches the network's currents */

    /* See plant_forecast.h. The errors are bounds, in per unit for each per unit of DC voltage. */
    const float *forecast; /* NULL if it cannot be trusted */
    const double *own_step;
    double i_error, e_error;

    plant_walk_steps *walk_steps;
    struct plant_blocked *blocked; /* room for what plant_blocked.h works out, or NULL */

    int connected; /* to the source */
    int pole_count; /* poles that wait for their current to pass zero, */
    const double *poles; /* a row over (v, x) that gives each one's current, */
    int opened[PLANT_MAX_POLES]; /* and the topology that each then leads to */
} plant_circuit;

/* Lay out the source and the state as M takes them. Returns where the bridges' voltages go. */
plant_vec *plant_circuit_given(const plant_circuit *circuit, const double *x,
                               const plant_cubic *source, double given[PLANT_MAX_COLUMNS]);

/* Advance by a whole sample in which no leg is open. */
void plant_circuit_step(const plant_circuit *circuit, double *x, const plant_pattern *patterns,
                        const plant_cubic *source);

/* The same for a single filter on a clean source: its rows under this grid, and the step. */
plant_single plant_circuit_single(const plant_circuit *circuit, const plant_grid *grid);
void plant_circuit_step_single(const plant_circuit *circuit, const plant_single *single, double *x,
                               const plant_pattern *pattern, plant_vec axis);

/* After such steps, set any states of a bus: the line carries the filter's current. */
void plant_circuit_complete_single(const plant_circuit *circuit, double *x);

/* The i and e of one inverter at a time within such a sample. */
void plant_circuit_look(const plant_circuit *circuit, const double *x,
                        const plant_pattern *patterns, const plant_cubic *source, int unit,
                        double time, plant_filter *seen);

/* Write out M(time). */
void plant_circuit_matrix(const plant_circuit *circuit, double time, double *matrix);

void plant_circuit_enter(const plant_circuit *circuit, double *x);
void plant_circuit_bus(const plant_circuit *circuit, const double *x, plant_vec v, double bus[3]);
double plant_circuit_pole_current(const plant_circuit *circuit, int pole, const double *x,
                                  plant_vec v);

#endif
