#include "loop_between.h"

#include <string.h>

#include "../meters/loop_peaks.h"
#include "../plant/plant_math.h"
#include "../plant/plant_poles.h"
#include "loop_interval.h"
#include "loop_probes.h"

/* Move a copy of the state on. The e of an L filter, which is a mean, turns steadily. */
static const plant_circuit *advance_copy(loop_sampled *self, const loop_world *world,
                                         const plant_circuit *topology, double *x, double from,
                                         double to)
{
    const plant_pattern *patterns = self->interval.followed;
    const plant_cubic *source = loop_interval_source(self, world);
    /* From the sample's start, edges only add their responses. That is quicker if they are many. */
    int adds = !self->circuit->poles.count && topology->bridges > 1 && topology->steps.terms;
    for (int unit = 0; unit < topology->bridges; unit++) adds &= !patterns[unit].any_open;
    if (adds)
        plant_circuit_state_at(topology, self->x, patterns, source, to, x);
    else
        topology = plant_poles_advance(topology, x, patterns, source, from, to);
    for (int unit = 0; unit < self->circuit->bridges; unit++)
        if (self->units[unit].e_is_mean)
            ((plant_filter *)x)[unit].e = vec_mul(filter_of(self->x, unit)->e,
                                                  vec_unit(2 * PLANT_PI * world->grid.cycles * to));
    return topology;
}

void loop_between_peek(void *context, const loop_world *world, double fraction, double *row)
{
    loop_sampled *self = context;
    double x[self->circuit->rows];
    memcpy(x, self->x, sizeof x);
    const plant_circuit *topology = advance_copy(self, world, self->circuit, x, 0, fraction);
    for (int unit = 0; unit < self->circuit->bridges; unit++)
        loop_unit_peek(&self->units[unit], world, filter_of(x, unit), fraction,
                       row + loop_unit_offset(unit));
    if (self->probe_count) loop_probes_show(self, world, topology, x, fraction, row);
    loop_devices_peek(&self->devices, self->interval.followed, x, fraction, row);
}

static void show_with_ripple(double *own, const plant_filter *x)
{
    loop_show_filter(own, x->i, x->e, x->ig);
    own[SIGNAL_E_MAG] = vec_abs(x->e);
}

static double next_look(const loop_sampled *self, double now)
{
    double next = lesser(now + 1.0 / PLANT_LOOKS, 1), levels[3];
    for (int unit = 0; unit < self->circuit->bridges; unit++)
        next = plant_pattern_levels(&self->interval.followed[unit], now + 1e-9, next, levels);
    return next;
}

__attribute__((noinline)) static void visit_all(loop_sampled *self, const loop_world *world,
                                                const double *sampled, const loop_search *search)
{
    double x[self->circuit->rows], row[world->columns];
    memcpy(x, self->x, sizeof x);
    memcpy(row, sampled, sizeof row);

    const plant_circuit *topology = self->circuit;
    for (double now = 0, next; (next = next_look(self, now)) < 1; now = next) {
        topology = advance_copy(self, world, topology, x, now, next);
        for (int unit = 0; unit < self->circuit->bridges; unit++) {
            loop_unit_peek(&self->units[unit], world, filter_of(x, unit), next,
                           row + loop_unit_offset(unit));
            row[loop_unit_offset(unit) + SIGNAL_E_MAG] = vec_abs(filter_of(x, unit)->e);
        }
        if (self->probe_count) loop_probes_show(self, world, topology, x, next, row);
        loop_devices_peek(&self->devices, self->interval.followed, x, next, row);
        search->visit(search->context, world, row);
    }
}

static int is_of_i(int signal)
{
    return signal == SIGNAL_I_MAG || (signal >= SIGNAL_I_A && signal <= SIGNAL_I_C);
}

static int is_of_e(int signal)
{
    return signal == SIGNAL_E_MAG || (signal >= SIGNAL_E_A && signal <= SIGNAL_E_C);
}

int loop_between_has(int signal) { return is_of_i(signal) || is_of_e(signal); }

double loop_between_signal(const plant_filter *x, int signal)
{
    const int of_i = is_of_i(signal);
    const plant_vec vector = of_i ? x->i : x->e;
    if (signal == SIGNAL_I_MAG || signal == SIGNAL_E_MAG) return vec_abs(vector);
    return vec_dot(vector, phase_axis(signal - (of_i ? SIGNAL_I_A : SIGNAL_E_A)));
}

/* The inverter whose forecast has this column, or -1. */
static int unit_with(const loop_sampled *self, int column)
{
    for (int unit = 0; unit < self->circuit->bridges; unit++) {
        const int signal = column - loop_unit_offset(unit);
        if (self->units[unit].reduced) continue;
        if (is_of_i(signal) || (is_of_e(signal) && !self->units[unit].e_is_mean)) return unit;
    }
    return -1;
}

/* Mark the looks at which a signal may leave its range by the most. */
static void mark_extremes(const plant_look *looks, int count, int signal, const loop_range *range,
                          double error, char *marked)
{
    const int of_i = is_of_i(signal), is_size = signal == SIGNAL_I_MAG || signal == SIGNAL_E_MAG;
    const plant_vec axis = phase_axis(is_size ? 0 : signal - (of_i ? SIGNAL_I_A : SIGNAL_E_A));
    double values[PLANT_MAX_LOOKS], low = INFINITY, high = -INFINITY;
    for (int n = 0; n < count; n++) {
        const plant_vec x = of_i ? looks[n].i : looks[n].e;
        values[n] = vec_dot(x, is_size ? x : axis);
        low = lesser(low, values[n]);
        high = greater(high, values[n]);
    }
    low = is_size ? sqrt(low) : low;
    high = is_size ? sqrt(high) : high;
    if (low - error >= range->low && high + error <= range->high) return;

    const double below = lesser(range->low + error, low + 2 * error);
    const double above = greater(range->high - error, high - 2 * error);
    for (int n = 0; n < count; n++) {
        const double value = is_size ? sqrt(values[n]) : values[n];
        marked[n] |= value <= below || value >= above;
    }
}

__attribute__((noinline)) static void visit_marked(loop_sampled *self, const loop_world *world,
                                                   const double *sampled, const loop_search *search,
                                                   int unit, const plant_look *looks, int count,
                                                   const char *marked)
{
    double row[world->columns];
    memcpy(row, sampled, sizeof row);
    for (int n = 0; n < count; n++) {
        if (!marked[n]) continue;
        plant_filter x = *filter_of(self->x, unit);
        plant_circuit_look(self->circuit, self->x, self->interval.followed,
                           loop_interval_source(self, world), unit, looks[n].at, &x);
        show_with_ripple(row + loop_unit_offset(unit), &x);
        search->visit(search->context, world, row);
    }
}

/* Visit only where the forecast says that a range may be left. Returns 0 if there is none. */
static int visit_by_forecast(loop_sampled *self, const loop_world *world, const double *row,
                             const loop_search *search, int unit)
{
    const plant_circuit *circuit = self->circuit;
    plant_look looks[PLANT_MAX_LOOKS];
    char marked[PLANT_MAX_LOOKS];
    const int count = loop_interval_looks(self, world, unit, looks);
    memset(marked, 0, (size_t)count);
    for (int n = 0; n < search->count; n++) {
        const loop_range *range = &search->ranges[n];
        const int signal = range->column - loop_unit_offset(unit);
        if (!loop_between_has(signal)) continue;
        const double error = is_of_i(signal) ? circuit->i_error : circuit->e_error;
        mark_extremes(looks, count, signal, range, error * greater(self->patterns[unit].vdc, 1),
                      marked);
    }
    if (memchr(marked, 1, (size_t)count))
        visit_marked(self, world, row, search, unit, looks, count, marked);
    return count > 0;
}

PLANT_HOT static void visit_peaks(loop_sampled *self, const loop_world *world, const double *row,
                                  const loop_search *search)
{
    uint64_t units = 0;
    int done = 1;
    for (int n = 0; n < search->count && done; n++) {
        const int unit = unit_with(self, search->ranges[n].column);
        done = unit >= 0;
        if (done) units |= (uint64_t)1 << unit;
    }
    for (int unit = 0; unit < self->circuit->bridges && done; unit++)
        if (units >> unit & 1) done = visit_by_forecast(self, world, row, search, unit);
    if (!done) visit_all(self, world, row, search);
}

/* Whether the formula of plant_halfway.h holds for every inverter in this sample. */
static int is_plain(const loop_sampled *self)
{
    int plain = !self->circuit->poles.count;
    for (int unit = 0; unit < self->circuit->bridges; unit++) {
        const plant_pattern *pattern = &self->interval.followed[unit];
        plain &= self->units[unit].halfway.per_c > 0 && !pattern->count && !pattern->any_open;
    }
    return plain;
}

/* Whether a signal of the filter may leave its range in a sample that is not smooth. A parabola
 * rises above its three points by at most a quarter of its bow. A ringing below 40% of the sample
 * rate rises above that parabola by at most 6% of its motion.
 */
static int may_leave(const loop_range *range, double now, double halfway, double next, double motion)
{
    const double error = fabs(halfway - (now + next) / 2) / 4 + 0.06 * motion;
    return !(lesser(halfway, lesser(now, next)) - error >= range->low &&
             greater(halfway, greater(now, next)) + error <= range->high);
}

/* A smooth sample needs only the point halfway. Any other is searched if a range is within reach. */
PLANT_HOT static int visit_plain(loop_sampled *self, const loop_world *world, const double *sampled,
                                 const loop_search *search)
{
    const double *end = loop_interval_end(self, world);
    double motion = 0, row[world->columns];
    for (int unit = 0; unit < self->circuit->bridges; unit++)
        motion = greater(motion, plant_halfway_motion(*filter_of(self->x, unit),
                                                      *filter_of(end, unit), world->grid.turn));
    /* The rest of a network can ring by itself. */
    for (int n = PLANT_FILTER_STATES * self->circuit->bridges; n < self->ringing_end; n++) {
        const double bend = end[n] - 2 * world->grid.turn.re * self->x[n] + self->before[n];
        motion = greater(motion, bend * bend);
        self->before[n] = self->x[n];
    }
    const int smooth = motion < LOOP_SMOOTH * LOOP_SMOOTH;
    int widened = 0, in_reach = 0;
    for (const loop_range *range = search->ranges; range < search->ranges + search->count; range++) {
        const int unit = unit_with(self, range->column);
        if (unit < 0) {
            in_reach |= !smooth && loop_range_in_reach(range, sampled, 2 * sqrt(motion));
            continue;
        }
        const int signal = range->column - loop_unit_offset(unit);
        const plant_filter *now = filter_of(self->x, unit), *next = filter_of(end, unit);
        plant_halfway_gains gains = self->units[unit].halfway;
        if (self->circuit->blocked >> unit & 1) gains.per_l_i = 0;
        const plant_filter x = plant_halfway(gains, *now, *next);
        const double value = loop_between_signal(&x, signal);
        if (!smooth) {
            in_reach |= may_leave(range, sampled[range->column], value,
                                  loop_between_signal(next, signal), sqrt(motion));
        } else if (value < range->low || value > range->high) {
            if (!widened++) memcpy(row, sampled, sizeof row);
            row[range->column] = value;
        }
    }
    if (widened) search->visit(search->context, world, row);
    if (in_reach) visit_all(self, world, sampled, search);
    return smooth;
}

int loop_between_visit(void *self, const loop_world *world, const double *row,
                       const loop_search *search)
{
    if (is_plain(self)) return visit_plain(self, world, row, search);
    visit_peaks(self, world, row, search);
    return 0;
}
