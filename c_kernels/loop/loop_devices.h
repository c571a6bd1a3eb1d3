/* The devices of a run, at their ports: those of the network, and the inverters' DC links. */
#ifndef LOOP_DEVICES_H
#define LOOP_DEVICES_H

#include "../devices/device.h"
#include "../plant/plant_circuit.h"
#include "../world/loop_system.h"
#include "loop_unit.h"

typedef struct {
    device_model model;
    device_state state;
    int first_state, channels, held; /* where the circuit has its emf, and how */
    int has_breaker;
    const double *speed;             /* a machine's, */
    int speed_column;                /* if the row shows it, and else 0 */
} loop_device;

typedef struct {
    device_model model;
    device_state state;
    int unit, idc_column, soc_column; /* only a battery has the last, and else it is 0 */
    double per_capacity;              /* the model has it from time 0 to the end of the run */
    double per_l_i;                   /* the sample's length over the inner inductance */
    plant_vec i;                      /* the bridge's current at this sample */
} loop_dc_link;

typedef struct {
    double h;
    int64_t end; /* of the run */
    loop_device *all;
    loop_dc_link *links;
    int count, link_count;
    double *shown; /* the circuit's state, with each emf halfway through its step at this sample */
} loop_devices;

/* Before the controllers sample: show them, and the row, their DC links. */
void loop_devices_show(loop_devices *self, const loop_world *world, loop_unit *units, double *row);

/* Once the bridges have their patterns: give those their DC voltages, and step the network's
 * devices, which set their emfs in x.
 */
void loop_devices_drive(loop_devices *self, const plant_circuit *circuit, double *x,
                        plant_pattern *patterns, const plant_cubic *source);

/* Once the circuit has followed these patterns to the state x: step the DC links. */
void loop_devices_charge(loop_devices *self, const plant_pattern *patterns, const double *x);

/* The open-circuit voltage of an inverter's DC source. */
double loop_devices_source(const loop_devices *self, const loop_world *world, int unit);

/* Show the DC voltages at a fraction of the sample, at which the circuit has the state x. */
void loop_devices_peek(const loop_devices *self, const plant_pattern *patterns, const double *x,
                       double fraction, double *row);

#endif
