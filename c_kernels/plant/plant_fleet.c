#include "plant_fleet.h"

#include "plant_blocks.h"

#define SUDDEN_PACE 1e6 /* one over the length of a step in which nothing else moves */

plant_vec plant_fleet_s_ref(const plant_inputs *inputs, int unit)
{
    const plant_ramp *own = inputs->set_points + unit * inputs->stride;
    return vec_add_scaled(vec(own[0].value, own[1].value), inputs->later,
                          vec(own[0].slope, own[1].slope));
}

plant_vec *plant_fleet_unknowns(const plant_fleet *self, const double *x)
{
    return (plant_vec *)(x + self->count * self->size);
}

void plant_fleet_network_rates(const plant_fleet *self, const plant_inputs *inputs,
                               const plant_vec *z, plant_vec *rates)
{
    const plant_balanced *network = self->network;
    const plant_sparsity *cells = &network->sparsity;
    for (int k = 0; k < cells->size; k++)
        rates[k] = vec_scale(inputs->omega_offset * network->mass[k], vec(z[k].im, -z[k].re));
    for (int n = 0; n < cells->cells; n++) {
        plant_vec *rate = &rates[cells->equations[cells->rows[n]]];
        *rate = vec_add(*rate, vec_mul(network->rates[n], z[cells->unknowns[cells->columns[n]]]));
    }
    rates[network->source] = vec_add(rates[network->source], inputs->source);
}

void plant_fleet_load(const plant_fleet *self, plant_vec s, plant_block *cells)
{
    const plant_balanced *network = self->network;
    for (int n = 0; n < network->sparsity.cells; n++)
        cells[n] = block_of(vec_scale(-1, network->rates[n]));
    for (int k = 0; k < network->sparsity.size; k++) {
        plant_block *own = &cells[network->own[k]];
        *own = block_add_scaled(*own, network->mass[k], block_of(s));
    }
}

void plant_fleet_connect(const plant_fleet *self, int unit, plant_block admittance,
                         plant_block *cells)
{
    const plant_port *port = &self->ports[unit];
    plant_block *own = &cells[self->network->own[port->node]];
    *own = block_add_scaled(*own, port->turns * port->weight, admittance);
}

/* An inverter's current after that step, if its bus has the voltages z. */
static plant_vec sudden_current(const plant_fleet *self, int unit, const plant_point *point,
                                const plant_vec *z)
{
    const plant_port *port = &self->ports[unit];
    const plant_vec own = self->models[unit].z;
    const plant_vec drop = vec_add_scaled(vec_mul(own, point->ig), port->turns, z[port->node]);
    return vec_add_scaled(point->ig, 1 / (SUDDEN_PACE * own.im), vec_sub(point->e, drop));
}

/* One very short step of the backward Euler method. */
void plant_fleet_fit(plant_fleet *self, const plant_inputs *inputs, const double *x,
                     const plant_point *points, plant_vec *z, double *ig)
{
    const plant_sparsity *sparsity = &self->network->sparsity;
    const plant_vec *before = plant_fleet_unknowns(self, x);
    if (self->fitted != self->network) {
        plant_fleet_load(self, vec(SUDDEN_PACE, 0), self->sudden);
        for (int n = 0; n < self->count; n++)
            plant_fleet_connect(self, n, block_of(vec(1 / (SUDDEN_PACE * self->models[n].z.im), 0)),
                                self->sudden);
        plant_sparse_factor(sparsity, self->sudden);
        self->fitted = self->network;
    }
    plant_fleet_network_rates(self, inputs, before, z);
    for (int n = 0; n < self->count; n++) {
        const plant_port *port = &self->ports[n];
        const plant_vec current = sudden_current(self, n, &points[n], before);
        z[port->node] = vec_add_scaled(z[port->node], port->weight, current);
    }
    plant_sparse_solve(sparsity, self->sudden, z);
    for (int k = 0; k < sparsity->size; k++) z[k] = vec_add(z[k], before[k]);
    for (int n = 0; ig && n < self->count; n++)
        ((plant_vec *)(ig + n * self->size))[1] = sudden_current(self, n, &points[n], z);
}
