#include "loop_blocking.h"

#include "../plant/plant_diodes.h"
#include "../plant/plant_topologies.h"

#define NO_CURRENT 1e-9
/* The line voltages stay below this share of the DC voltage at both ends, so also between them. */
#define SAFE_VDC_SHARE 0.9

static int is_blocked(const loop_unit *unit, const plant_filter *x, double vdc)
{
    const double highest = vec_abs(x->e) + unit->e_per_ig * vec_abs(x->ig);
    return vec_dot(x->i, x->i) < NO_CURRENT * NO_CURRENT &&
           PLANT_SQRT3 * highest < SAFE_VDC_SHARE * vdc;
}

static void put_levels_of(loop_sampled *self, uint64_t bridges, double level)
{
    for (int n = 0; n < self->circuit->bridges; n++) {
        plant_pattern *pattern = &self->patterns[n];
        if (!(bridges >> n & 1)) continue;
        for (int leg = 0; leg < 3; leg++) pattern->level[leg] = level, pattern->duty[leg] = 0;
        pattern->any_open = pattern->gates_off = level == PLANT_OPEN;
    }
}

/* While a circuit with blocked bridges is built, no other such one is in use. */
static void block_bridges(loop_sampled *self, uint64_t bridges)
{
    const int number = self->circuit->number;
    if (self->circuit->blocked == bridges) return;
    self->circuit = plant_topologies_find(self->circuit, number, 0);
    if (bridges) self->circuit = plant_topologies_find(self->circuit, number, bridges);
}

__attribute__((noinline)) void loop_blocking_choose(loop_sampled *self, const loop_world *world)
{
    uint64_t wanted = 0;
    int unsure = self->circuit->poles.count;
    for (int n = 0; n < self->circuit->bridges; n++) {
        const plant_pattern *pattern = &self->patterns[n];
        if (!pattern->gates_off || pattern->count || open_legs(pattern->level) < 3) continue;
        if (!is_blocked(&self->units[n], filter_of(self->x, n), pattern->vdc)) continue;
        wanted |= (uint64_t)1 << n;
        unsure |= self->units[n].e_is_mean && world->schedule.turned; /* a mean lags */
    }
    if (wanted != self->blocking.bridges)
        self->blocking = (loop_blocking){wanted, world->k + self->circuit->columns};
    block_bridges(self, unsure || world->k < self->blocking.first ? 0 : wanted);
    put_levels_of(self, self->circuit->blocked, 0);
}

__attribute__((noinline)) int loop_blocking_holds(loop_sampled *self, const double *x)
{
    for (int n = 0; n < self->circuit->bridges; n++) {
        if (!(self->circuit->blocked >> n & 1)) continue;
        if (is_blocked(&self->units[n], filter_of(x, n), self->patterns[n].vdc)) continue;
        put_levels_of(self, self->circuit->blocked, PLANT_OPEN);
        block_bridges(self, 0);
        return 0;
    }
    return 1;
}
