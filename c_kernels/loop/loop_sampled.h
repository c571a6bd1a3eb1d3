/* Sampled controllers on the circuit: the inverters, and the topologies of their network. */
#ifndef LOOP_SAMPLED_H
#define LOOP_SAMPLED_H

#include "../adapters/loop_wire.h"
#include "../plant/plant_forecast.h"
#include "../plant/plant_limit.h"
#include "../world/loop_signals.h"
#include "loop_devices.h"
#include "loop_unit.h"

/* What is known so far of the way to the next sample. See loop_interval.h. */
typedef struct {
    const plant_pattern *followed; /* the patterns as commanded, or the settled ones */
    int has_source, has_end, settled_count;
    plant_cubic source;
    plant_pattern *settled;
    plant_forecast *forecasts;
    const plant_circuit *circuit_at_end;
    double *end;

    /* The rows of the single step. They hold for one topology and one steering of the grid. */
    plant_single single;
    int single_topology;
    int64_t single_steering;
} loop_interval;

/* A bus shows v_mag and its three voltages from `column` on. A branch, which has a `current` of 0
 * or more, shows its three currents, p and q. The other two are numbers of the circuit's probes.
 */
typedef struct { int voltage, current, column; } loop_probe;

/* How often a breaker joined two live islands. The rest is of the time when the voltage across it
 * was largest: the voltages on its two sides just before.
 */
typedef struct { int count; int64_t sample; plant_vec start, end; } loop_closing;

/* What is given to the circuit at some evenly spaced samples, and the number of each topology. */
typedef struct {
    int64_t first;
    int spacing, count, taken;
    double *given;
    int *numbers;
} loop_snapshots;

/* The bridges that block, and the sample from which on the circuit may leave them out. */
typedef struct { uint64_t bridges; int64_t first; } loop_blocking;

typedef struct {
    const plant_circuit *circuit; /* that now holds */
    int failed; /* the inverter whose controller failed */
    double *x;
    int source_zero; /* where x has the source's zero sequence and its derivatives, or 0 */
    loop_unit *units;
    plant_pattern *patterns;
    plant_limit *limits; /* NULL if no bridge has one */
    plant_held_models reduced;
    int reduced_for; /* one more than the number of the topology whose gains those have, */
    uint64_t reduced_blocked; /* and its `blocked` */
    loop_interval interval;
    loop_blocking blocking;
    loop_devices devices;

    const loop_probe *probes; /* if there are any, the first is the first inverter's bus */
    int probe_count;
    plant_means bus_means; /* that bus's vector, and its zero sequence */
    int ringing_end;       /* of the states that can ring unseen by any filter, */
    double *before;        /* and their values a sample ago */
    int shows_means;       /* the row has them now, */
    double bus[3];         /* in place of these phases */
    loop_closing *closings; /* for each breaker */
    loop_snapshots snapshots;
    struct loop_switchgear *switchgear; /* or NULL */

    int senses_bus; /* whether any inverter does */
    /* The own signals of users' controllers, which the row shows from this column on. */
    const hil_variable *signals;
    int signal_count, first_signal;
    const loop_wire *parameters; /* of those controllers, that events set */

    int adoptions; /* how often it has gone on in a twin */
    double *tap;   /* NULL, or where each sample leaves that, its circuit's number, and its given */
} loop_sampled;

/* The state that the probes show at this sample, once the devices have set their emfs. */
const double *loop_sampled_shown(const loop_sampled *self);

loop_system loop_sampled_system(loop_sampled *self);

#endif
