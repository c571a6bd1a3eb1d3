#include "loop_quiet.h"

#include <string.h>

#include "../plant/plant_math.h"

enum {
    SHORTEST = 8, /* a shorter stretch is not worth the packing */
    SETTINGS_WORDS = sizeof(dvoc_settings) / 4,
    STATE_WORDS = sizeof(dvoc_state) / 4,
    PLANT_NUMBERS = sizeof(loop_stretch_plant) / 8
};

int loop_has_avx2(void)
{
#ifdef __x86_64__
    return __builtin_cpu_supports("avx2") != 0;
#else
    return 0;
#endif
}

static int64_t sooner(int64_t x, int64_t y) { return x < y ? x : y; }

static int goes_on(const loop_case *one)
{
    const loop *self = one->loop;
    return one->status == LOOP_OK && self->world.k < one->until &&
           loop_ring_room(&self->ring) >= self->rows_at_once;
}

static void step_plainly(loop_case *one, int64_t samples)
{
    one->status = loop_run(one->loop, sooner(one->loop->world.k + samples, one->until));
}

/* For how many samples from now on nothing is due to happen. */
static int64_t quiet_samples(const loop_case *one)
{
    const loop *self = one->loop;
    const loop_unit *unit = one->system->units;
    const int64_t k = self->world.k;
    if (k <= 0 || self->world.schedule.ramping || unit->command || !unit->bridge.held.gates ||
        self->watch.units[0].mode != DVOC_MODE_RUNNING)
        return 0;

    int64_t end = sooner(one->until, (k + LOOP_REFRESH - 1) / LOOP_REFRESH * LOOP_REFRESH);
    if (self->next_event < self->event_count)
        end = sooner(end, self->events[self->next_event].sample);
    if (!self->samples_per_row) end = sooner(end, self->row_sample);
    if (self->ring.capacity) end = sooner(end, k + loop_ring_room(&self->ring));
    return sooner(end - k, LOOP_STRETCH);
}

/* The firmware takes these branches for all lanes alike. */
static int branches(const loop_case *one)
{
    const dvoc_settings *s = &one->system->units->settings;
    return (s->predictive != 0) | (s->correct_ripple != 0) << 1 | (s->damper.r > 0) << 2 |
           (s->power_limit.p_max > 0) << 3 | (s->sync_gain > 0) << 4 |
           (s->protection.sum_max > 0) << 5 | (s->stages.cycle_samples > 0) << 6;
}

static loop_stretch_plant plant_of(const loop_case *one)
{
    const loop_world *world = &one->loop->world;
    const plant_grid *grid = &world->grid;
    const plant_ramp *inputs = world->schedule.now;
    const plant_circuit *circuit = &one->system->circuits[one->system->present];
    loop_stretch_plant plant = {.axis = grid->axis,
                                .drift = grid->drift,
                                .lead = grid->lead,
                                .rows = plant_circuit_lone(circuit, grid),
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
    const loop_stretch_plant plant = plant_of(one);
    copy_spaced(packed->settings + lane, lanes, &unit->settings, 1, SETTINGS_WORDS, 4);
    copy_spaced(packed->firmware + lane, lanes, &unit->firmware, 1, STATE_WORDS, 4);
    copy_spaced(plant_lane(packed, lanes, lane), half_of(lanes), &plant, 1, PLANT_NUMBERS, 8);
}

/* The signals that some case of the group looks at, one bit for each. */
static uint64_t wanted_by(const loop *self, int count)
{
    uint64_t wanted = self->ring.capacity ? ~(uint64_t)0 : 0;
    for (int n = 0; n < self->watch.window_count; n++) {
        const loop_window *window = &self->watch.windows[n];
        if (window->first < self->world.k + count && window->end > self->world.k)
            wanted |= (uint64_t)1 << window->column;
    }
    return wanted;
}

static int among(uint64_t wanted, int first, int last)
{
    return (wanted >> first & (((uint64_t)2 << (last - first)) - 1)) != 0;
}

#define LOGGED(k) vec(log->x[2 * (k)][n], log->x[2 * (k) + 1][n])

/* The signals that follow from the log alone, for all lanes at once. */
static void show_log(const loop_stretch_log *restrict log, double *restrict columns, int cells,
                     uint64_t wanted)
{
    if (among(wanted, SIGNAL_P, SIGNAL_E_MAG))
        for (int n = 0; n < cells; n++)
            loop_show_power(columns + n, LOOP_CELLS, LOGGED(1), LOGGED(2));
    if (among(wanted, SIGNAL_I_MAG, SIGNAL_I_MAG))
        for (int n = 0; n < cells; n++) loop_show_current(columns + n, LOOP_CELLS, LOGGED(0));
    for (int k = 0; k < 3 && among(wanted, SIGNAL_E_A, SIGNAL_IG_C); k++) {
        double *phases = columns + LOOP_CELLS * (k == 0   ? SIGNAL_I_A
                                                 : k == 1 ? SIGNAL_E_A
                                                          : SIGNAL_IG_A);
        for (int n = 0; n < cells; n++) loop_show_phases(phases + n, LOOP_CELLS, LOGGED(k));
    }
    if (among(wanted, SIGNAL_RHO, SIGNAL_E_REF) || among(wanted, SIGNAL_DUTY_A, SIGNAL_DUTY_C))
        for (int n = 0; n < cells; n++)
            loop_show_control(columns + n, LOOP_CELLS, log->rho[n], log->e_offset[n],
                              (double[3]){log->duty[0][n], log->duty[1][n], log->duty[2][n]});
}

/* The signals that need the case too. `columns` and the log's `lane` begin at its first cell. */
static void show_case(const loop_case *one, const loop_stretch_log *log, int lane, loop_block block,
                      double *restrict columns, uint64_t wanted)
{
    static const int constant[] = {SIGNAL_GRID_VOLTAGE, SIGNAL_GRID_FREQUENCY_HZ, SIGNAL_P_REF,
                                   SIGNAL_Q_REF, SIGNAL_STATE, SIGNAL_FAULT, SIGNAL_VDC,
                                   SIGNAL_GATES};
    const loop *self = one->loop;
    loop_angle angle = one->system->units->angle;
    const int64_t k = self->world.k;
    const int end = block.count * block.step;

    for (size_t c = 0; c < sizeof constant / sizeof *constant; c++) {
        const double value = self->row[constant[c]];
        if (among(wanted, constant[c], constant[c]))
            for (int n = 0; n < end; n += block.step) columns[LOOP_CELLS * constant[c] + n] = value;
    }
    if (among(wanted, SIGNAL_TIME_S, SIGNAL_TIME_S))
        for (int n = 0; n < block.count; n++)
            columns[n * block.step] = ((double)k + n) / self->sample_rate_hz;
    if (among(wanted, SIGNAL_REPORTED_FREQUENCY_HZ, SIGNAL_REPORTED_FREQUENCY_HZ))
        for (int n = 0; n < end; n += block.step)
            columns[LOOP_CELLS * SIGNAL_REPORTED_FREQUENCY_HZ + n] =
                loop_hertz(&self->world, log->omega_offset[lane + n]);
    if (among(wanted, SIGNAL_REPORTED_DELTA_RAD, SIGNAL_REPORTED_DELTA_RAD))
        for (int n = 0; n < block.count; n++)
            columns[LOOP_CELLS * SIGNAL_REPORTED_DELTA_RAD + n * block.step] =
                loop_angle_follow(&angle, k + n, log->theta[lane + n * block.step]);
}

/* Give the meter the samples that it needs, and show its readings from each to the next. */
static void meter_case(const loop_case *one, const loop_stretch_log *log, int lane,
                       loop_block block, double *restrict columns, uint64_t wanted)
{
    loop *self = one->loop;
    const loop_world *world = &self->world;
    const loop_meter *meter = &self->watch.units[0].meter;
    const int shown = among(wanted, SIGNAL_FREQUENCY_HZ, SIGNAL_FREQUENCY_HZ) ||
                      among(wanted, SIGNAL_DELTA_RAD, SIGNAL_DELTA_RAD);
    double row[LOOP_SIGNALS];
    row[SIGNAL_GATES] = 1;

    for (int from = 0;;) {
        const int due = (int)sooner(meter->next - world->k, block.count);
        const double frequency_hz = world->nominal_hz * meter->omega, delta = meter->delta;
        for (; shown && from < due; from++) {
            columns[LOOP_CELLS * SIGNAL_FREQUENCY_HZ + from * block.step] = frequency_hz;
            columns[LOOP_CELLS * SIGNAL_DELTA_RAD + from * block.step] = delta;
        }
        if (due == block.count) return;

        const int n = lane + due * block.step;
        loop_show_phases(&row[SIGNAL_I_A], 1, LOGGED(0));
        loop_show_phases(&row[SIGNAL_E_A], 1, LOGGED(1));
        loop_show_power(row, 1, LOGGED(1), LOGGED(2));
        row[SIGNAL_REPORTED_FREQUENCY_HZ] = loop_hertz(world, log->omega_offset[n]);
        row[SIGNAL_REPORTED_DELTA_RAD] =
            loop_angle_follow(&one->system->units->angle, meter->next, log->theta[n]);
        loop_watch_terminals(&self->watch, world, 0, row,
                             world->grid.lead + due * world->grid.drift_step);
    }
}

static inline void run_group(loop_quiet *scratch, loop_case **group, int members,
                             loop_stretch_kernel kernel, int lanes, int count)
{
    packed_cases packed;
    uint64_t wanted = 0;
    for (int lane = 0; lane < lanes; lane++) pack(&packed, lanes, lane, group[lane % members]);
    if (!kernel(packed.settings, packed.firmware, packed.plant, &scratch->log, count)) {
        for (int lane = 0; lane < members; lane++) step_plainly(group[lane], count);
        return;
    }
    for (int lane = 0; lane < members; lane++) wanted |= wanted_by(group[lane]->loop, count);
    show_log(&scratch->log, scratch->columns[0], count * lanes, wanted);

    for (int lane = 0; lane < members; lane++) {
        loop_case *one = group[lane];
        loop *self = one->loop;
        loop_stretch_plant plant;
        copy_spaced(&plant, 1, plant_lane(&packed, lanes, lane), half_of(lanes), PLANT_NUMBERS, 8);
        double *columns = scratch->columns[0] + lane;
        const loop_block block = {columns, count, lanes, LOOP_CELLS};
        show_case(one, &scratch->log, lane, block, columns, wanted);
        meter_case(one, &scratch->log, lane, block, columns, wanted);
        loop_observe(self, block);

        loop_unit *unit = one->system->units;
        copy_spaced(&unit->firmware, 1, packed.firmware + lane, lanes, STATE_WORDS, 4);
        memcpy(unit->bridge.held.duty, plant.held, sizeof plant.held);
        memcpy(one->system->x, plant.x, sizeof plant.x);
        self->world.grid.axis = plant.axis;
        self->world.grid.drift = plant.drift;
        self->world.grid.lead = plant.lead;
        self->world.k += count;
    }
}

PLANT_HOT static void run_alone(loop_quiet *scratch, loop_case *one, int count)
{
    run_group(scratch, &one, 1, loop_stretch_lanes().kernel, 1, count);
}

PLANT_HOT static void run_together(loop_quiet *scratch, loop_case **group, int members,
                                   loop_lanes wide, int count)
{
    run_group(scratch, group, members, wide.kernel, wide.lanes, count);
}

void loop_quiet_run(loop_quiet *scratch, loop_case *cases, int count, loop_lanes wide)
{
    for (;;) {
        loop_case *group[LOOP_MAX_LANES];
        int members = 0;
        int64_t shortest = LOOP_STRETCH, quiet = 0;
        for (loop_case *one = cases; one < cases + count && members < wide.lanes; one++) {
            if (!one->system && goes_on(one)) one->status = loop_run(one->loop, one->until);
            while (goes_on(one) && (quiet = quiet_samples(one)) < SHORTEST)
                step_plainly(one, one->loop->watch.units[0].mode == DVOC_MODE_RUNNING &&
                                          !one->loop->world.schedule.ramping
                                      ? quiet + 1
                                      : LOOP_STRETCH);
            if (!goes_on(one) || (members && branches(one) != branches(group[0]))) continue;
            group[members++] = one;
            shortest = sooner(shortest, quiet);
        }
        if (members == 0) return;
        if (members == 1)
            run_alone(scratch, group[0], (int)shortest);
        else
            run_together(scratch, group, members, wide, (int)shortest);
    }
}
