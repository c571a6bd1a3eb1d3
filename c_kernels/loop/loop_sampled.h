/* Sampled controllers on the circuit: the inverters, and the topologies of their network. */
#ifndef LOOP_SAMPLED_H
#define LOOP_SAMPLED_H

#include "../plant/plant_circuit.h"
#include "loop_unit.h"

typedef struct {
    const plant_circuit *circuits;
    int present;   /* which of them holds */
    int show_bus;  /* the row has room for the bus and the source */
    int failed;    /* the inverter whose controller failed */
    double x[PLANT_MAX_STATES];
    loop_unit *units;
    plant_pattern *patterns;
} loop_sampled;

loop_system loop_sampled_system(loop_sampled *self);

#endif
