#include "loop_devices.h"

#include <string.h>

#include "../plant/plant_math.h"
#include "../plant/plant_quad.h"
#include "../world/loop_signals.h"

/* Devices that hold their emf move each other's currents, so they take turns until those agree. */
enum { MOST_DEVICE_ROUNDS = 100 };
#define AGREED_CURRENT 1e-7
enum { PEEK_STEPS = 16 /* in a sample */ };

static int path_of(const loop_unit *unit, const device_dc_link *link)
{
    if (!link->r_precharge || unit->contacts & DVOC_SWITCH_DC) return DEVICE_PATH_DIRECT;
    return unit->contacts & DVOC_SWITCH_PRECHARGE ? DEVICE_PATH_PRECHARGE : DEVICE_PATH_OPEN;
}

void loop_devices_show(loop_devices *self, const loop_world *world, loop_unit *units, double *row)
{
    for (int n = 0; n < self->link_count; n++) {
        loop_dc_link *link = &self->links[n];
        device_dc_link *model = &link->model.settings.dc_link;
        const device_dc_link_state *state = &link->state.dc_link;
        const plant_ramp *inputs = world->schedule.now + LOOP_UNIT_INPUTS * link->unit;
        model->voltage = inputs[LOOP_VDC].value;
        model->availability = inputs[LOOP_DC_AVAILABILITY].value;
        model->path = path_of(&units[link->unit], model);
        model->per_capacity = world->k >= 0 && world->k < self->end ? link->per_capacity : 0;
        row[loop_unit_offset(link->unit) + SIGNAL_VDC] = state->vdc;
        row[link->idc_column] = units[link->unit].idc = state->idc;
        if (link->soc_column) row[link->soc_column] = state->soc;
    }
    for (int n = 0; n < self->count; n++)
        if (self->all[n].speed_column) row[self->all[n].speed_column] = *self->all[n].speed;
}

static device_port read_port(const loop_devices *self, const plant_circuit *circuit, int n,
                             const double *given)
{
    device_port port = {.channels = self->all[n].channels, .h = self->h};
    plant_circuit_probe(circuit, &circuit->ports, 3 * n, given, port.v);
    plant_circuit_probe(circuit, &circuit->ports, 3 * n + 1, given, port.i);
    if (self->all[n].has_breaker)
        plant_circuit_probe(circuit, &circuit->ports, 3 * n + 2, given, port.beyond);
    return port;
}

/* Step a device from its `state` before this sample. Returns how far that has moved its current. */
static double step_held(loop_device *device, device_state state, device_port *port,
                        const double *weights, int columns, double *given)
{
    double *emf = given + PLANT_SOURCE_COLUMNS + device->first_state, ahead[4], moved = 0;
    const double *gains = weights + 4 * (emf - given);
    for (int k = 0; k < port->channels; k++) {
        port->emf[k] = emf[k];
        for (int n = 0; n < port->channels; n++) port->gain[n][k] = gains[4 * k + n];
    }
    multiply_quads(weights, 4, given, columns, ahead, 1);
    for (int n = 0; n < port->channels; n++) {
        port->ahead[n] = ahead[n];
        for (int k = 0; k < port->channels; k++) port->ahead[n] -= port->gain[n][k] * emf[k];
    }
    device_step(&device->model, port, &state);
    device->state = state;
    for (int n = 0; n < port->channels; n++) {
        double change = 0;
        for (int k = 0; k < port->channels; k++)
            change += port->gain[n][k] * (port->emf[k] - emf[k]);
        moved += fabs(change);
    }
    memcpy(emf, port->emf, (size_t)port->channels * sizeof *emf);
    return moved;
}

static void settle_held(loop_devices *self, const plant_circuit *circuit, device_port *ports,
                        double *given)
{
    device_state before[self->count];
    for (int n = 0; n < self->count; n++) before[n] = self->all[n].state;
    double unheeded = 1; /* how far the others have moved since the first one that moved */
    for (int round = 0; round < MOST_DEVICE_ROUNDS && unheeded > AGREED_CURRENT; round++) {
        const double *weights = circuit->ahead;
        unheeded = 0;
        for (int n = 0; n < self->count; n++) {
            if (!self->all[n].held) continue;
            const double moved =
                step_held(&self->all[n], before[n], &ports[n], weights, circuit->columns, given);
            unheeded += weights == circuit->ahead ? 0 : moved;
            weights += 4 * circuit->columns;
        }
    }
}

__attribute__((noinline)) PLANT_HOT void loop_devices_drive(loop_devices *self,
                                                            const plant_circuit *circuit, double *x,
                                                            plant_pattern *patterns,
                                                            const plant_cubic *source)
{
    for (int n = 0; n < self->link_count; n++) {
        loop_dc_link *link = &self->links[n];
        patterns[link->unit].vdc = device_dc_link_ahead(&link->state.dc_link);
        link->i = filter_of(x, link->unit)->i;
    }
    if (!self->count) return;

    double given[circuit->columns + 2], *states = given + PLANT_SOURCE_COLUMNS;
    plant_vec *u = plant_circuit_given(circuit, x, source, given);
    device_port ports[self->count];
    for (int n = 0; n < self->count; n++) ports[n] = read_port(self, circuit, n, given);
    for (int n = 0; n < self->count; n++) {
        loop_device *device = &self->all[n];
        if (device->held) continue;
        device_step(&device->model, &ports[n], &device->state);
        for (int k = 0; k < device->channels; k++) {
            states[device->first_state + k] = ports[n].emf[k];
            states[device->first_state + device->channels + k] = ports[n].rate[k];
        }
    }
    if (circuit->ahead) {
        for (int b = 0; b < circuit->bridges; b++)
            u[b] = plant_pattern_mean(&patterns[b], filter_of(x, b)->e);
        settle_held(self, circuit, ports, given);
    }
    for (int n = 0; n < circuit->states; n++) {
        self->shown[n] = (x[n] + states[n]) / 2;
        x[n] = states[n];
    }
}

/* A bridge's mean DC current up to some time, at which its AC current is `last`. That current is a
 * straight line, and a ripple that the inner inductor makes of the bridge's voltage. Such a ripple
 * takes no energy from that voltage, so only its mean counts.
 */
static double current_drawn(const loop_dc_link *link, const plant_pattern *pattern, plant_vec last,
                           double time)
{
    double from[3], to[3], diodes[3];
    plant_moments moments;
    vec_to_phases(link->i, from);
    vec_to_phases(last, to);
    for (int leg = 0; leg < 3; leg++) diodes[leg] = from[leg] + to[leg] < 0;
    plant_pattern_moments(pattern, time, diodes, &moments);
    const plant_vec level = vec_of_phases(moments.mean), late = vec_of_phases(moments.late);
    const plant_vec ripple = vec_scale(-link->per_l_i * time * pattern->vdc, late);
    const plant_vec mean = vec_add_scaled(ripple, 0.5, vec_add(link->i, last));
    return vec_dot(level, mean) + vec_dot(late, vec_sub(last, link->i));
}

__attribute__((noinline)) void loop_devices_charge(loop_devices *self,
                                                   const plant_pattern *patterns, const double *x)
{
    for (int n = 0; n < self->link_count; n++) {
        loop_dc_link *link = &self->links[n];
        device_port port = {.channels = 1, .h = self->h};
        port.i[0] = current_drawn(link, &patterns[link->unit], filter_of(x, link->unit)->i, 1);
        device_step(&link->model, &port, &link->state);
    }
}

double loop_devices_source(const loop_devices *self, const loop_world *world, int unit)
{
    for (int n = 0; n < self->link_count; n++) {
        const loop_dc_link *link = &self->links[n];
        if (link->unit == unit)
            return device_dc_link_open_circuit(&link->model.settings.dc_link,
                                               link->state.dc_link.soc);
    }
    return world->schedule.now[LOOP_VDC + LOOP_UNIT_INPUTS * unit].value;
}

/* In several steps, so that the source answers the pulses too. */
static double vdc_within(const loop_devices *self, const loop_dc_link *link,
                         const plant_pattern *pattern, plant_vec last, double time)
{
    const int steps = (int)ceil(time * PEEK_STEPS);
    device_port port = {.channels = 1, .h = self->h * time / steps};
    device_state state = link->state;
    double drawn = 0;
    for (int step = 1; step <= steps; step++) {
        const double share = (double)step / steps;
        const plant_vec i = vec_add_scaled(link->i, share, vec_sub(last, link->i));
        port.i[0] = step * current_drawn(link, pattern, i, share * time) - drawn;
        drawn += port.i[0];
        device_step(&link->model, &port, &state);
    }
    return state.dc_link.vdc;
}

void loop_devices_peek(const loop_devices *self, const plant_pattern *patterns, const double *x,
                       double fraction, double *row)
{
    for (int n = 0; n < self->link_count; n++) {
        const int unit = self->links[n].unit;
        row[loop_unit_offset(unit) + SIGNAL_VDC] =
            vdc_within(self, &self->links[n], &patterns[unit], filter_of(x, unit)->i, fraction);
    }
}
