/* Continuous models on a balanced network, as phasors in the frame of the source.
 *
 * The network's unknowns z are its voltages and currents, and plant/balanced.py has their equations:
 *
 *   mass z' = (rates - j omega_offset mass) z + the source + each inverter's ig
 *
 * A state holds the values of each model, and then z.
 */
#ifndef PLANT_FLEET_H
#define PLANT_FLEET_H

#include "plant_grid.h"
#include "plant_model.h"
#include "plant_sparse.h"

/* One topology. Every topology of a run has the same unknowns. */
typedef struct {
    plant_sparsity sparsity;
    const plant_vec *rates; /* in each cell */
    const double *mass;
    const int *own; /* the cell of each unknown in its own equation */
    int source;     /* the equation that the source drives */
} plant_balanced;

/* An inverter has `turns` times the voltage of its `node`, and gives it `weight` times its ig. */
typedef struct { int node; double turns, weight; } plant_port;

/* The set points of each next inverter lie `stride` further on, and have ramped for `later`. */
typedef struct {
    plant_vec source;
    double omega_offset, later;
    const plant_ramp *set_points;
    int stride;
} plant_inputs;

typedef struct {
    int order, count, size; /* `size` counts the values of one model */
    int length;             /* of a state, which is padded to a multiple of 4 */
    const plant_model *models;
    const plant_port *ports;
    const plant_balanced *network;
    const plant_balanced *fitted; /* the network that these are the factors of: */
    plant_block *sudden;
} plant_fleet;

plant_vec plant_fleet_s_ref(const plant_inputs *inputs, int unit);

/* The network's part of a state. */
plant_vec *plant_fleet_unknowns(const plant_fleet *fleet, const double *x);

/* The right sides of the network's equations, without the inverters. */
void plant_fleet_network_rates(const plant_fleet *fleet, const plant_inputs *inputs,
                               const plant_vec *z, plant_vec *rates);

/* Write the matrix  s mass - rates. Then add the admittance of each inverter, in its per unit. */
void plant_fleet_load(const plant_fleet *fleet, plant_vec s, plant_block *cells);
void plant_fleet_connect(const plant_fleet *fleet, int unit, plant_block admittance,
                         plant_block *cells);

/* Find the z that fits the flux and the charge of state x, and the voltages in its `points`. Where
 * x does not fit the topology, its voltages are the impulses that make it fit. Unless `ig` is NULL,
 * it is a state that gets the inverters' currents.
 */
void plant_fleet_fit(plant_fleet *fleet, const plant_inputs *inputs, const double *x,
                     const plant_point *points, plant_vec *z, double *ig);

#endif
