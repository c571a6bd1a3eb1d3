/* Sampled controllers on the circuit: the inverters, and the topologies of their network. */
#ifndef LOOP_SAMPLED_H
#define LOOP_SAMPLED_H

#include "../adapters/loop_variable.h"
#include "../plant/plant_forecast.h"
#include "../plant/plant_limit.h"
#include "../world/loop_signals.h"
#include "loop_unit.h"

/* What is known so far of the way to the next sample. See loop_interval.h. */
typedef struct {
    const plant_pattern *followed; /* the patterns as commanded, or the settled ones */
    int has_source, has_end, settled_count;
    plant_cubic source;
    plant_pattern *settled;
    plant_forecast forecasts[PLANT_MAX_BRIDGES];
    int topology_at_end;
    double end[PLANT_MAX_STATES];

    /* The rows of the single step. They hold for one topology and one steering of the grid. */
    plant_single single;
    int single_topology;
    int64_t single_steering;
} loop_interval;

/* How often the breaker closed on a live island. The rest is of the time when the voltage across it
 * was largest: the island's voltage and the source's just before.
 */
typedef struct { int count; int64_t sample; plant_vec island, source; } loop_closing;

typedef struct {
    const plant_circuit *circuits;
    int present;   /* which of them holds */
    int show_bus;  /* the row has room for the bus and the source */
    int failed;    /* the inverter whose controller failed */
    double x[PLANT_MAX_STATES];
    loop_unit *units;
    plant_pattern *patterns;
    plant_limit *limits; /* NULL if no bridge has one */
    loop_interval interval;
    loop_closing closing;
    plant_means bus_means; /* its vector, and its zero sequence */

    /* For users' controllers: the bus as they are to sense it, laid out as in a row, */
    int senses_bus;
    double bus[LOOP_SIGNALS];
    /* and their own signals, which the row shows from this column on. */
    const hil_variable *signals;
    int signal_count, first_signal;
} loop_sampled;

loop_system loop_sampled_system(loop_sampled *self);

#endif
