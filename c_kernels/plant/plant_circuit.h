/* The linear circuit behind the bridges, in one topology, advanced by its matrix exponential.
 *
 *   x(t) = M(t) given,   given = (v, v', v'', v''', x(0), u)
 *
 * x holds a plant_filter for each inverter, and then the states that plant/coordinates.py chooses.
 * u holds the voltage of each bridge, v is the source's cubic, and t is in samples. The circuit is
 * linear, so each edge adds its own step response. Only an open leg needs the currents on the way:
 * see plant_walk.h and plant_forecast.h.
 */
#ifndef PLANT_CIRCUIT_H
#define PLANT_CIRCUIT_H

#include "plant_band.h"
#include "plant_filter.h"
#include "plant_grid.h"
#include "plant_pattern.h"
#include "plant_single.h"

#define PLANT_SOURCE_COLUMNS 8
#define PLANT_TERMS 6

/* A matrix over the time of a sample, as a polynomial for each segment of that sample:
 * [segment][column][power of the position in it][row].
 */
typedef struct { const double *terms; int segments, columns; } plant_table;

/* Three phase values each, from (v, v', v'', v''', x): [probe][column][phase, padded to four].
 * Of the columns in whole fours, most probes need few. `used` has where those begin, and then -1, in
 * one place more for each probe than there are fours.
 */
typedef struct { const double *weights; int count; const int *used; } plant_probes;

typedef struct plant_circuit {
    int states, bridges, columns;
    int rows; /* the states, padded to a multiple of four */
    const double *whole; /* M(1) */
    plant_band band;     /* the same, if that is quicker. Else it has no tiles */
    const double *entry; /* M(0): what becomes of x when this topology takes over */
    const double *ladder; /* see plant_ladder.h. NULL until it is first needed */
    int digit_bits;
    plant_table steps;   /* the response to a step of each leg's level, if the bridges have edges */
    plant_probes probes;
    plant_probes ports;  /* three for each device: its v, i and beyond, as device_port.h has them */
    const double *ahead; /* such rows of M(1), for the currents of the devices with a held emf */
    const int *islands; /* that of each inverter. The source's is 0 */
    int coupled;  /* a bridge's voltage moves the current of another within a diode's step */
    int rippling; /* the switching ripple reaches the network's currents */

    /* If it is one filter in series with the line, whatever other states it has: */
    const double *single;     /* M(1) without those, or else NULL; */
    const double *completion; /* x from the filter's states; */
    plant_table single_steps; /* and the alpha rows of `steps`, for the first leg */

    /* See plant_forecast.h. The errors are bounds, in per unit for each per unit of DC voltage. */
    const float *forecast; /* NULL if it cannot be trusted */
    const double *own_step;
    double i_error, e_error;
    plant_table looks; /* with a forecast: the rows of M(t) for i and e, inverter after inverter */

    /* Its place among the topologies: see plant_topologies.h. */
    struct plant_topologies *topologies;
    const struct plant_circuit *older;
    int number;
    uint64_t blocked;   /* a bit for each bridge that carries no current */
    int scheduled;      /* the number that the next switching leads to */
    plant_probes sides; /* two for each breaker with which that switching joins two islands, */
    const int *closing; /* and the numbers of those breakers */
    const int *operated; /* the number that each switch of the switchgear leads to, if it moves */
    const int *closed;   /* whether each breaker's contacts touch, if there is a switchgear */
    plant_probes poles; /* the first phase of each is a current that a pole waits to pass zero, */
    const int *opened;  /* and this is the number that its opening leads to */
} plant_circuit;

/* Lay out the source and the state as M takes them. Returns where the bridges' voltages go.
 * `given` has room for two numbers more than the columns.
 */
plant_vec *plant_circuit_given(const plant_circuit *circuit, const double *x,
                               const plant_cubic *source, double *given);

/* Write M(1) given. */
void plant_circuit_move(const plant_circuit *circuit, const double *given, double *x);

/* Advance by a whole sample in which no leg is open. */
void plant_circuit_step(const plant_circuit *circuit, double *x, const plant_pattern *patterns,
                        const plant_cubic *source);

/* Write the state at a time within such a sample. */
void plant_circuit_state_at(const plant_circuit *circuit, const double *x,
                            const plant_pattern *patterns, const plant_cubic *source, double time,
                            double *seen);

/* The same for only the i and e of one inverter, if the circuit has a forecast. */
void plant_circuit_look(const plant_circuit *circuit, const double *x,
                        const plant_pattern *patterns, const plant_cubic *source, int unit,
                        double time, plant_filter *seen);

/* The step for a single filter on a clean source: its rows under this grid, and the step. */
plant_single plant_circuit_single(const plant_circuit *circuit, const plant_grid *grid);
void plant_circuit_step_single(const plant_circuit *circuit, const plant_single *single, double *x,
                               const plant_pattern *pattern, plant_vec axis);

/* After such steps, set the other states. */
void plant_circuit_complete_single(const plant_circuit *circuit, double *x);

/* Write the response to a bridge's voltage after some time: a column for each of its axes. */
void plant_circuit_response(const plant_circuit *circuit, int bridge, double time, double *columns);

/* `source` is the cubic as it is seen from that instant. */
void plant_circuit_enter(const plant_circuit *circuit, double *x, const plant_cubic *source);

void plant_circuit_probe(const plant_circuit *circuit, const plant_probes *probes, int probe,
                         const double *given, double phases[3]);

#endif
