#include "loop_probes.h"

#include <string.h>

#include "../plant/plant_math.h"
#include "loop_interval.h"

#define LEAST_LIVE_BUS 0.1

static void show_source(const loop_sampled *self, const double *given, double *row)
{
    vec_to_phases(*(const plant_vec *)given, &row[SIGNAL_VS_A]);
    for (int phase = 0; self->source_zero && phase < 3; phase++)
        row[SIGNAL_VS_A + phase] += given[PLANT_SOURCE_COLUMNS + self->source_zero];
}

static void show_probe(const plant_circuit *circuit, loop_probe probe, const double *given,
                       double *row)
{
    double v[3], *own = row + probe.column;
    plant_circuit_probe(circuit, &circuit->probes, probe.voltage, given, v);
    if (probe.current < 0) {
        own[0] = vec_abs(vec_of_phases(v));
        memcpy(own + 1, v, sizeof v);
        return;
    }
    plant_circuit_probe(circuit, &circuit->probes, probe.current, given, own);
    own[3] = (v[0] * own[0] + v[1] * own[1] + v[2] * own[2]) * (2.0 / 3);
    own[4] = vec_mul(vec_of_phases(v), vec_conj(vec_of_phases(own))).im;
}

void loop_probes_show_given(const loop_sampled *self, const plant_circuit *circuit,
                            const double *given, double *row)
{
    show_source(self, given, row);
    for (int n = 0; n < self->probe_count; n++) show_probe(circuit, self->probes[n], given, row);
}

void loop_probes_show(loop_sampled *self, const loop_world *world, const plant_circuit *circuit,
                      const double *x, double later, double *row)
{
    double given[circuit->columns + 2];
    plant_circuit_given(circuit, x, loop_interval_source(self, world), given);
    if (later > 0) *(plant_cubic *)given = plant_cubic_shift(&self->interval.source, later);
    loop_probes_show_given(self, circuit, given, row);
}

static void sense(const plant_circuit *circuit, const double *given, const loop_sensed *bus,
                  loop_sensed *side)
{
    if (side != bus && side->probe == bus->probe)
        *side = *bus;
    else
        plant_circuit_probe(circuit, &circuit->probes, side->probe, given, side->phases);
}

void loop_probes_sense(loop_sampled *self, const loop_world *world)
{
    const plant_circuit *circuit = self->circuit;
    double given[circuit->columns + 2];
    plant_circuit_given(circuit, self->x, loop_interval_source(self, world), given);
    for (loop_unit *unit = self->units; unit < self->units + circuit->bridges; unit++) {
        if (!unit->senses) continue;
        sense(circuit, given, &unit->v_ac, &unit->v_ac);
        sense(circuit, given, &unit->v_ac, &unit->v_far);
        sense(circuit, given, &unit->v_ac, &unit->v_near);
    }
}

void loop_probes_snapshot(loop_sampled *self, const loop_world *world)
{
    loop_snapshots *shots = &self->snapshots;
    const plant_circuit *circuit = self->circuit;
    if (world->k != shots->first + shots->taken * shots->spacing) return;
    plant_circuit_given(circuit, loop_sampled_shown(self), loop_interval_source(self, world),
                        shots->given + shots->taken * (circuit->columns + 2));
    shots->numbers[shots->taken++] = circuit->number;
}

__attribute__((noinline)) void loop_probes_tap(loop_sampled *self, const loop_world *world)
{
    self->tap[0] = self->adoptions;
    self->tap[1] = self->circuit->number;
    plant_circuit_given(self->circuit, loop_sampled_shown(self), loop_interval_source(self, world),
                        self->tap + 2);
}

void loop_probes_closing(loop_sampled *self, const loop_world *world)
{
    const plant_circuit *circuit = self->circuit;
    const plant_cubic source = plant_grid_voltage(&world->grid, world->k);
    double given[circuit->columns + 2], phases[2][3];
    plant_circuit_given(circuit, self->x, &source, given);
    for (int n = 0; 2 * n < circuit->sides.count; n++) {
        loop_closing *worst = &self->closings[circuit->closing[n]];
        for (int side = 0; side < 2; side++)
            plant_circuit_probe(circuit, &circuit->sides, 2 * n + side, given, phases[side]);
        const plant_vec from = vec_of_phases(phases[0]), to = vec_of_phases(phases[1]);
        if (lesser(vec_abs(from), vec_abs(to)) < LEAST_LIVE_BUS) continue;
        if (vec_abs(vec_sub(to, from)) >= vec_abs(vec_sub(worst->end, worst->start)))
            *worst = (loop_closing){worst->count, world->k, from, to};
        worst->count++;
    }
}
