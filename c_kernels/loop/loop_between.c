#include "loop_between.h"

#include <string.h>

#include "../meters/loop_peaks.h"
#include "../meters/loop_tip.h"
#include "../plant/plant_math.h"
#include "../plant/plant_poles.h"
#include "loop_interval.h"
#include "loop_probes.h"

#define TIP_REACH (2.0 / PLANT_LOOKS)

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

/* Move the copy x on, and show it in the row. */
static const plant_circuit *peek_at(loop_sampled *self, const loop_world *world,
                                    const plant_circuit *topology, double *x, double from,
                                    double to, double *row)
{
    topology = advance_copy(self, world, topology, x, from, to);
    for (int unit = 0; unit < self->circuit->bridges; unit++)
        loop_unit_peek(&self->units[unit], world, filter_of(x, unit), to,
                       row + loop_unit_offset(unit));
    if (self->probe_count) loop_probes_show(self, world, topology, x, to, row);
    loop_devices_peek(&self->devices, self->interval.followed, x, to, row);
    return topology;
}

void loop_between_peek(void *context, const loop_world *world, double fraction, double *row)
{
    loop_sampled *self = context;
    double x[self->circuit->rows];
    memcpy(x, self->x, sizeof x);
    peek_at(self, world, self->circuit, x, 0, fraction, row);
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

/* The same with the ripple of e, and then visit that row. */
static const plant_circuit *visit_at(loop_sampled *self, const loop_world *world,
                                     const loop_search *search, const plant_circuit *topology,
                                     double *x, double from, double to, double *row)
{
    topology = peek_at(self, world, topology, x, from, to, row);
    for (int unit = 0; unit < self->circuit->bridges; unit++)
        row[loop_unit_offset(unit) + SIGNAL_E_MAG] = vec_abs(filter_of(x, unit)->e);
    search->visit(search->context, world, row);
    return topology;
}

/* The look that has gone furthest to one side, its number, and the tip that lies beside it. */
typedef struct { double value; int number; loop_look tip; } furthest_look;
typedef struct { loop_look last[3]; furthest_look low, high; } range_tips;

static void follow_tips(range_tips *tips, int number, loop_look look)
{
    tips->last[0] = tips->last[1];
    tips->last[1] = tips->last[2];
    tips->last[2] = look;
    if (!number || look.value < tips->low.value)
        tips->low = (furthest_look){look.value, number, look};
    if (!number || look.value > tips->high.value)
        tips->high = (furthest_look){look.value, number, look};
    if (number < 2) return;
    if (number == 2 || tips->low.number >= number - 1)
        tips->low.tip = loop_tip(tips->last, TIP_REACH);
    if (number == 2 || tips->high.number >= number - 1)
        tips->high.tip = loop_tip(tips->last, TIP_REACH);
}

__attribute__((noinline)) static void visit_all(loop_sampled *self, const loop_world *world,
                                                const double *sampled, const loop_search *search)
{
    double x[self->circuit->rows], row[world->columns];
    memcpy(x, self->x, sizeof x);
    memcpy(row, sampled, sizeof row);
    range_tips tips[search->count + 1];
    memset(tips, 0, sizeof tips);

    const plant_circuit *topology = self->circuit;
    int seen = 0;
    for (double now = 0, next; (next = next_look(self, now)) < 1; now = next, seen++) {
        topology = visit_at(self, world, search, topology, x, now, next, row);
        for (int n = 0; n < search->count; n++)
            follow_tips(&tips[n], seen, (loop_look){next, row[search->ranges[n].column]});
    }
    for (int n = 0; n < 2 * search->count; n++) {
        const loop_range *range = &search->ranges[n / 2];
        const furthest_look *side = n % 2 ? &tips[n / 2].high : &tips[n / 2].low;
        const loop_look tip = side->tip;
        if (n % 2 ? tip.value > greater(side->value, range->high)
                  : tip.value < lesser(side->value, range->low))
            visit_at(self, world, search, self->circuit, memcpy(x, self->x, sizeof x), 0, tip.at,
                     row);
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

/* The instants at which some signal may leave its range: some of the looks, and a few others. */
typedef struct {
    char marked[PLANT_MAX_LOOKS];
    double tips[2 * LOOP_SIGNALS];
    int tip_count;
} marked_looks;

/* Mark the instants at which a signal may leave its range by the most. */
static void mark_extremes(const plant_look *looks, int count, int signal, const loop_range *range,
                          double error, marked_looks *marks)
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
    const double least = is_size ? sqrt(low) : low, most = is_size ? sqrt(high) : high;
    const double reach = error + (of_i ? 0 : (most - least) / PLANT_LOOKS);
    if (least - reach >= range->low && most + reach <= range->high) return;

    const double below = lesser(range->low + error, least + 2 * error);
    const double above = greater(range->high - error, most - 2 * error);
    for (int n = 0, tips = 0; n < count; n++) {
        const double value = is_size ? sqrt(values[n]) : values[n];
        marks->marked[n] |= value <= below || value >= above;
        if (of_i || count < 3 || tips == 2 || (values[n] != low && values[n] != high)) continue;
        const int m = n < 1 ? 1 : n > count - 2 ? count - 2 : n;
        loop_look near[3];
        for (int k = 0; k < 3; k++) near[k] = (loop_look){looks[m - 1 + k].at, values[m - 1 + k]};
        const loop_look tip = loop_tip(near, TIP_REACH);
        const double peak = is_size ? sqrt(tip.value) : tip.value;
        if (peak - error < range->low || peak + error > range->high)
            marks->tips[marks->tip_count++] = tip.at;
        tips++;
    }
}

__attribute__((noinline)) static void visit_marked(loop_sampled *self, const loop_world *world,
                                                   const double *sampled, const loop_search *search,
                                                   int unit, const plant_look *looks, int count,
                                                   const marked_looks *marks)
{
    double row[world->columns];
    memcpy(row, sampled, sizeof row);
    for (int n = 0; n < count + marks->tip_count; n++) {
        if (n < count && !marks->marked[n]) continue;
        plant_filter x = *filter_of(self->x, unit);
        plant_circuit_look(self->circuit, self->x, self->interval.followed,
                           loop_interval_source(self, world), unit,
                           n < count ? looks[n].at : marks->tips[n - count], &x);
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
    marked_looks marks;
    const int count = loop_interval_looks(self, world, unit, looks);
    memset(marks.marked, 0, (size_t)count);
    marks.tip_count = 0;
    for (int n = 0; n < search->count && count; n++) {
        const loop_range *range = &search->ranges[n];
        const int signal = range->column - loop_unit_offset(unit);
        if (!loop_between_has(signal)) continue;
        const double error = is_of_i(signal) ? circuit->i_error : circuit->e_error;
        mark_extremes(looks, count, signal, range, error * greater(self->patterns[unit].vdc, 1),
                      &marks);
    }
    if (marks.tip_count || memchr(marks.marked, 1, (size_t)count))
        visit_marked(self, world, row, search, unit, looks, count, &marks);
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
static int may_leave(const loop_range *range, double now, double halfway, double next,
                     double motion)
{
    const double error = fabs(halfway - (now + next) / 2) / 4 + 0.06 * motion;
    return !(lesser(halfway, lesser(now, next)) - error >= range->low &&
             greater(halfway, greater(now, next)) + error <= range->high);
}

/* A smooth sample needs only the point halfway. Any other is searched if a range is within reach.
 */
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
    for (const loop_range *range = search->ranges; range < search->ranges + search->count;
         range++) {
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
