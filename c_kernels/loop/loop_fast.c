#include "loop_fast.h"

#include <string.h>

#include "../plant/plant_math.h"
#include "loop_fast_halfway.h"
#include "loop_fast_signals.h"

enum {
    SHORTEST = 8, /* a shorter burst is not worth the packing */
    SETTINGS_WORDS = sizeof(dvoc_settings) / 4,
    STATE_WORDS = sizeof(dvoc_state) / 4,
    PLANT_NUMBERS = sizeof(loop_fast_plant) / 8
};

static const int sizes[2] = {SIGNAL_I_MAG, SIGNAL_E_MAG}; /* as loop_fast_squares has them */

int loop_most_lanes(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512dq")) return 16;
    if (__builtin_cpu_supports("avx2")) return 8;
#endif
    return 4;
}

static int64_t sooner(int64_t x, int64_t y) { return x < y ? x : y; }

static int goes_on(const loop_case *one)
{
    const loop *self = one->loop;
    return one->status == LOOP_OK && self->world.k < one->until &&
           loop_ring_room(&self->ring) >= self->rows_at_once;
}

static void step_ordinarily(loop_case *one, int64_t samples)
{
    one->status = loop_run(one->loop, sooner(one->loop->world.k + samples, one->until));
}

/* Whether the kernel has the circuit that now holds, and all the signals that are wanted of it. */
static int within_reach(const loop_case *one)
{
    const loop_sampled *system = one->system;
    if (!system->circuit->single || !plant_grid_clean(&one->loop->world.grid))
        return 0;
    return !system->probe_count || !(loop_fast_wanted(one->loop, LOOP_BURST) >> SIGNAL_V_MAG);
}

/* For how many samples from now on nothing is due to happen. */
static int64_t uneventful_samples(const loop_case *one)
{
    const loop *self = one->loop;
    const loop_unit *unit = one->system->units;
    const int64_t k = self->world.k;
    if (k <= 0 || self->world.schedule.ramping || unit->command || !unit->bridge.held.gates ||
        self->row[SIGNAL_PULSE_LIMIT] > 0 || self->monitor.units[0].mode != DVOC_MODE_RUNNING ||
        self->peaks.rough || !within_reach(one))
        return 0;

    int64_t end = sooner(one->until, (k + LOOP_REFRESH - 1) / LOOP_REFRESH * LOOP_REFRESH);
    if (self->next_event < self->event_count)
        end = sooner(end, self->events[self->next_event].sample);
    if (!self->samples_per_row) end = sooner(end, self->row_sample);
    if (self->ring.capacity) end = sooner(end, k + loop_ring_room(&self->ring));
    return sooner(end - k, LOOP_BURST);
}

static loop_fast_plant plant_of(const loop_case *one)
{
    const loop_world *world = &one->loop->world;
    const plant_grid *grid = &world->grid;
    const plant_ramp *inputs = world->schedule.now;
    const plant_circuit *circuit = one->system->circuit;
    loop_fast_plant plant = {.axis = grid->axis,
                                .drift = grid->drift,
                                .lead = grid->lead,
                                .rows = plant_circuit_single(circuit, grid),
                                .turn = grid->turn,
                                .s_ref = {inputs[LOOP_P_REF].value, inputs[LOOP_Q_REF].value},
                                .drift_step = grid->drift_step,
                                .vdc = inputs[LOOP_VDC].value};
    memcpy(plant.x, one->system->x, sizeof plant.x);
    memcpy(plant.held, one->system->units->bridge.held.duty, sizeof plant.held);
    return plant;
}

/* Copy `count` numbers of `size` bytes, between a struct and one lane of its wide form. */
static inline void copy_spaced(void *to, int to_step, const void *from, int from_step, int count,
                               size_t size)
{
    for (int n = 0; n < count; n++)
        memcpy((char *)to + (size_t)(n * to_step) * size,
               (const char *)from + (size_t)(n * from_step) * size, size);
}

typedef struct {
    uint32_t settings[SETTINGS_WORDS * LOOP_MAX_LANES], firmware[STATE_WORDS * LOOP_MAX_LANES];
    double plant[PLANT_NUMBERS * LOOP_MAX_LANES];
    /* What a lane still holds from the last burst: a case's settings, and its state at a sample. */
    const loop_case *held[LOOP_MAX_LANES];
    int64_t held_at[LOOP_MAX_LANES];
} packed_cases;

/* The lanes of one of the two plants. */
static int half_of(int lanes) { return (lanes + 1) / 2; }

static double *plant_lane(packed_cases *packed, int lanes, int lane)
{
    const int half = half_of(lanes);
    return packed->plant + lane / half * half * PLANT_NUMBERS + lane % half;
}

static void pack(packed_cases *packed, int lanes, int lane, const loop_case *one)
{
    const loop_unit *unit = one->system->units;
    const int same = packed->held[lane] == one;
    const int up_to_date = same && packed->held_at[lane] == one->loop->world.k;
    packed->held[lane] = one;
    packed->held_at[lane] = 0; /* no burst begins there */
    if (up_to_date) return;

    const loop_fast_plant plant = plant_of(one);
    if (!same) copy_spaced(packed->settings + lane, lanes, &unit->settings, 1, SETTINGS_WORDS, 4);
    copy_spaced(packed->firmware + lane, lanes, &unit->firmware, 1, STATE_WORDS, 4);
    copy_spaced(plant_lane(packed, lanes, lane), half_of(lanes), &plant, 1, PLANT_NUMBERS, 8);
}

/* Whether a pulse-by-pulse limit might have acted in a burst, which ended with the current `last`.
 * The ordinary step then decides.
 */
static inline int neared_its_limit(const loop_case *one, double greatest_square, plant_vec last)
{
    if (!one->system->limits) return 0;
    const double safe = plant_limit_safe_current(one->system->limits, 0);
    return !(greatest_square < safe * safe && vec_dot(last, last) < safe * safe);
}

/* Survey the points between the samples, if any case looks there. Returns whether one does. */
static inline int survey_halfway(loop_fast_log *log, packed_cases *packed, loop_case **group,
                                 int members, int lanes, int count, loop_fast_halfway *found)
{
    int wanted = 0;
    for (int lane = 0; lane < members; lane++)
        wanted |= loop_fast_looks_between(group[lane]->loop, count);
    if (!wanted) return 0;
    for (int lane = 0; lane < lanes; lane++)
        copy_spaced(&log->x[0][count * lanes + lane], LOOP_CELLS, plant_lane(packed, lanes, lane),
                    half_of(lanes), PLANT_FILTER_STATES, 8);
    loop_fast_survey(log, group, members, lanes, count, found);
    return 1;
}

static inline void run_group(loop_fast_scratch *scratch, packed_cases *packed, loop_case **group,
                             int members, loop_fast_kernel kernel, int lanes, int count)
{
    for (int lane = 0; lane < lanes; lane++) pack(packed, lanes, lane, group[lane % members]);
    if (!kernel(packed->settings, packed->firmware, packed->plant, &scratch->log, count)) {
        for (int lane = 0; lane < members; lane++) step_ordinarily(group[lane], count);
        return;
    }
    loop_fast_squares squares = {{{0}}, {{0}}};
    if (lanes > 1 || group[0]->system->limits)
        loop_fast_square_sizes(&scratch->log, lanes, count, &squares);
    loop_fast_halfway halfway = {{0}, {{0}}, {{0}}};
    const int surveyed =
        survey_halfway(&scratch->log, packed, group, members, lanes, count, &halfway);
    uint64_t wanted = 0, spared[LOOP_MAX_LANES];
    for (int lane = 0; lane < members; lane++) {
        const loop *self = group[lane]->loop;
        spared[lane] = 0;
        for (int k = 0; k < 2 && lanes > 1; k++) {
            const double low = sqrt(squares.low[k][lane]), high = sqrt(squares.high[k][lane]);
            spared[lane] |= (uint64_t)loop_fast_has_seen(self, sizes[k], low, high) << sizes[k];
        }
        wanted |= loop_fast_wanted(self, count) & ~spared[lane];
    }
    loop_fast_show_log(&scratch->log, scratch->columns[0], count * lanes, wanted);

    for (int lane = 0; lane < members; lane++) {
        loop_case *one = group[lane];
        loop *self = one->loop;
        loop_fast_plant plant;
        copy_spaced(&plant, 1, plant_lane(packed, lanes, lane), half_of(lanes), PLANT_NUMBERS, 8);
        const int between = surveyed && loop_fast_looks_between(self, count);
        if (neared_its_limit(one, squares.high[0][lane], plant.x[0]) ||
            (between && !(halfway.motion[lane] < LOOP_SMOOTH * LOOP_SMOOTH))) {
            step_ordinarily(one, count);
            continue;
        }
        double *columns = scratch->columns[0] + lane;
        const uint64_t constant = loop_fast_constant() | spared[lane];
        const loop_block block = {columns, count, lanes, LOOP_CELLS, constant};
        for (int k = 0; k < 2; k++)
            if (spared[lane] >> sizes[k] & 1)
                columns[LOOP_CELLS * sizes[k]] = sqrt(squares.high[k][lane]);
        loop_fast_show_case(one, &scratch->log, lane, block, columns, wanted);
        loop_observe(self, block);
        if (between) loop_fast_widen_halfway(one, &scratch->log, lane, lanes, count, &halfway);

        loop_unit *unit = one->system->units;
        copy_spaced(&unit->firmware, 1, packed->firmware + lane, lanes, STATE_WORDS, 4);
        memcpy(unit->bridge.held.duty, plant.held, sizeof plant.held);
        if (unit->bridge.period > 1) unit->bridge.second_half ^= count & 1;
        memcpy(one->system->x, plant.x, sizeof plant.x);
        plant_circuit_complete_single(one->system->circuit, one->system->x);
        self->world.grid.axis = plant.axis;
        self->world.grid.drift = plant.drift;
        self->world.grid.lead = plant.lead;
        packed->held_at[lane] = self->world.k += count;
    }
}

PLANT_HOT static void run_alone(loop_fast_scratch *scratch, packed_cases *packed, loop_case *one,
                                int count)
{
    run_group(scratch, packed, &one, 1, loop_fast_lanes().kernel, 1, count);
}

PLANT_HOT static void run_together(loop_fast_scratch *scratch, packed_cases *packed,
                                   loop_case **group, int members, loop_lanes wide, int count)
{
    /* With a constant number of lanes, the compiler makes the loops over them quicker. */
    if (wide.lanes == 16)
        run_group(scratch, packed, group, members, wide.kernel, 16, count);
    else if (wide.lanes == 8)
        run_group(scratch, packed, group, members, wide.kernel, 8, count);
    else
        run_group(scratch, packed, group, members, wide.kernel, wide.lanes, count);
}

/* Take ordinary steps until a burst can begin. Returns its longest length, or 0 at the end. */
static int64_t step_to_a_burst(loop_case *one)
{
    const loop *self = one->loop;
    if (!one->system && goes_on(one)) one->status = loop_run(one->loop, one->until);
    while (goes_on(one)) {
        const int64_t samples = uneventful_samples(one);
        if (samples >= SHORTEST) return samples;
        const int soon = self->monitor.units[0].mode == DVOC_MODE_RUNNING &&
                         !self->world.schedule.ramping && within_reach(one);
        step_ordinarily(one, soon ? samples + 1 : LOOP_BURST);
    }
    return 0;
}

void loop_fast_run(loop_fast_scratch *scratch, loop_case *cases, int count, loop_lanes wide)
{
    packed_cases alone = {0}, together = {0};
    for (;;) {
        loop_case *group[LOOP_MAX_LANES];
        int members = 0;
        int64_t shortest = LOOP_BURST;
        for (loop_case *one = cases; one < cases + count && members < wide.lanes; one++) {
            if (members && one->group != group[0]->group) continue;
            const int64_t samples = step_to_a_burst(one);
            if (samples == 0) continue;
            group[members++] = one;
            shortest = sooner(shortest, samples);
        }
        if (members == 0) return;
        if (members == 1)
            run_alone(scratch, &alone, group[0], (int)shortest);
        else
            run_together(scratch, &together, group, members, wide, (int)shortest);
    }
}
