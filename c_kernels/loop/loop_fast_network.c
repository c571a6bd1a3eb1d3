/* The general plant of a burst: any circuit and source, with any sensors.
 *
 * The vectors and the circuits take turns. Each step of a circuit writes into the `given` of the
 * next, so all of its states are there afterwards, for the signals of the network.
 */
#include <stddef.h>

#include "loop_fast_burst.h"
#include "loop_probes.h"

enum { SENSED_WORD = offsetof(loop_fast_law, sensed) / 4, FILTER_CHANNELS = 9 };

/* What each sample needs of an inverter. */
typedef struct {
    uint32_t *sensed; /* its first channel in its vector, */
    int lanes;        /* and how far apart the channels are */
    plant_sensors *sensors;
    const plant_ramp *inputs;
    double *x, *u; /* its filter and its bridge's voltage, in the present `given` */
    int pitch;     /* from one `given` to the next */
} wiring;

static int given_pitch(const plant_circuit *circuit) { return (circuit->columns + 2 + 3) / 4 * 4; }

static double *given_at(const loop_member *member, int sample)
{
    return member->given + sample * given_pitch(member->one->system->circuit);
}

static double *state_at(const loop_member *member, int sample)
{
    return given_at(member, sample) + PLANT_SOURCE_COLUMNS;
}

int loop_fast_network_numbers(const loop_case *one)
{
    return given_pitch(one->system->circuit) + (one->loop->world.columns + 3) / 4 * 4;
}

static int steps_as_single(const loop_member *member)
{
    return member->one->system->circuit->single && plant_grid_clean(&member->grid);
}

static void put_channels(const wiring *wire, const double *values, int first, int end)
{
    for (int n = first; n < end; n++) {
        const float value = (float)values[n];
        memcpy(wire->sensed + n * wire->lanes, &value, sizeof value);
    }
}

static void take_input_channels(const wiring *wire, double values[PLANT_CHANNELS])
{
    values[FILTER_CHANNELS] = wire->inputs[LOOP_VDC].value;
    values[FILTER_CHANNELS + 1] = wire->inputs[LOOP_P_REF].value;
    values[FILTER_CHANNELS + 2] = wire->inputs[LOOP_Q_REF].value;
}

static void sense_filter(const wiring *wire)
{
    const plant_filter *x = filter_of(wire->x, 0);
    double values[PLANT_CHANNELS];
    vec_to_phases(x->e, values);
    vec_to_phases(x->i, values + 3);
    vec_to_phases(x->ig, values + 6);
    take_input_channels(wire, values);
    if (wire->sensors) plant_sensors_read(wire->sensors, values);
    put_channels(wire, values, 0, PLANT_CHANNELS);
}

static void drive_bridge(const wiring *wire, const double duty[3])
{
    const plant_vec u = vec_scale(wire->inputs[LOOP_VDC].value, vec_of_phases(duty));
    wire->u[0] = u.re;
    wire->u[1] = u.im;
}

static void log_filter(loop_fast_log *log, int cell, const wiring *wire)
{
    for (int k = 0; k < PLANT_FILTER_STATES; k++) log->x[k][cell] = wire->x[k];
}

static void copy_networks(loop_burst burst, wiring *wires)
{
    loop_scratch *scratch = burst.scratch;
    double *room = scratch->networks;
    for (loop_member *member = scratch->members; member < scratch->members + burst.members; member++) {
        const loop_world *world = &member->one->loop->world;
        const loop_sampled *system = member->one->system;
        const plant_circuit *circuit = system->circuit;
        member->given = room;
        member->rows = given_at(member, burst.count + 1);
        room += (burst.count + 1) * loop_fast_network_numbers(member->one);
        member->grid = world->grid;
        if (steps_as_single(member)) member->single = plant_circuit_single(circuit, &world->grid);
        double *x = memcpy(state_at(member, 0), system->x, (size_t)circuit->states * sizeof *x);

        for (int unit = 0; unit < circuit->bridges; unit++) {
            const int lane = member->lanes[unit];
            const plant_sensors *sensors = system->units[unit].sensors;
            if (sensors) scratch->sensors[lane] = *sensors;
            wires[lane] = (wiring){.sensors = sensors ? &scratch->sensors[lane] : NULL,
                                   .inputs = world->schedule.now + unit * LOOP_UNIT_INPUTS,
                                   .x = x + PLANT_FILTER_STATES * unit,
                                   .u = x + circuit->states + 2 * unit,
                                   .pitch = given_pitch(circuit)};
            drive_bridge(&wires[lane], system->units[unit].bridge.held.duty);
        }
    }
}

static void wire_vectors(loop_scratch *scratch, wiring *wires)
{
    for (int number = 0; number < scratch->vector_count; number++) {
        const loop_vector *vector = &scratch->vectors[number];
        const int lanes = vector->kernel.lanes;
        for (int place = 0; place < lanes; place++) loop_fast_pack(scratch, number, place);
        for (int place = 0; place < vector->used; place++) {
            wiring *wire = &wires[vector->first + place];
            double values[PLANT_CHANNELS];
            wire->sensed = scratch->laws[number] + SENSED_WORD * lanes + place;
            wire->lanes = lanes;
            take_input_channels(wire, values);
            put_channels(wire, values, FILTER_CHANNELS, PLANT_CHANNELS);
        }
    }
}

static void move_network(loop_member *member, int sample)
{
    const loop_sampled *system = member->one->system;
    const plant_circuit *circuit = system->circuit;
    const int64_t k = member->one->loop->world.k + sample;
    double *given = given_at(member, sample), *x = state_at(member, sample);
    double *next = state_at(member, sample + 1);
    *(plant_cubic *)given = plant_grid_voltage(&member->grid, k);
    if (system->source_zero) plant_grid_zero_sequence(&member->grid, k, x + system->source_zero);
    if (steps_as_single(member)) {
        const plant_filter *now = filter_of(x, 0);
        plant_vec state[PLANT_FILTER_VECTORS] = {now->i, now->e, now->ig};
        plant_single_step(&member->single, state, vec(x[circuit->states], x[circuit->states + 1]),
                          member->grid.axis);
        memcpy(next, state, sizeof state);
        plant_circuit_complete_single(circuit, next);
    } else {
        plant_circuit_move(circuit, given, next);
    }
    plant_grid_advance(&member->grid);
}

PLANT_HOT static int step_networks(loop_burst burst, wiring *wires)
{
    loop_scratch *scratch = burst.scratch;
    loop_fast_log *log = &scratch->log;
    int exact = 1;
    for (int lane = 0; lane < burst.width; lane++) exact &= !wires[lane].sensors;
    for (int sample = 0, cell = 0; sample < burst.count; sample++, cell += burst.width) {
        for (int lane = 0; lane < burst.width && !exact; lane++) sense_filter(&wires[lane]);
        for (int lane = 0; lane < burst.width; lane++) log_filter(log, cell + lane, &wires[lane]);
        /* Meanwhile those single numbers reach the cache, from which vectors load them quickly. */
        for (int n = 0; n < burst.members; n++) move_network(&scratch->members[n], sample);
        for (int number = 0; number < scratch->vector_count; number++) {
            const loop_vector *vector = &scratch->vectors[number];
            if (!vector->kernel.step_law(scratch->laws[number], log, cell + vector->first, exact,
                                         sample + 1 == burst.count))
                return 0;
        }
        for (int lane = 0; lane < burst.width; lane++) {
            wiring *wire = &wires[lane];
            const int at = cell + lane;
            wire->x += wire->pitch;
            wire->u += wire->pitch;
            drive_bridge(wire, (double[3]){log->duty[0][at], log->duty[1][at], log->duty[2][at]});
        }
    }
    for (int lane = 0; lane < burst.width; lane++)
        log_filter(log, burst.count * burst.width + lane, &wires[lane]);
    return 1;
}

__attribute__((noinline)) int loop_fast_step_networks(loop_burst burst)
{
    wiring wires[LOOP_MAX_INVERTERS];
    copy_networks(burst, wires);
    wire_vectors(burst.scratch, wires);
    return step_networks(burst, wires);
}

/* Whether the states beyond the filters make any sample rough. */
int loop_fast_network_rings(loop_burst burst, const loop_member *member)
{
    const loop_sampled *system = member->one->system;
    const int first = PLANT_FILTER_STATES * system->circuit->bridges, end = system->ringing_end;
    const double twice_turn = 2 * member->grid.turn.re;
    int64_t rough = 0;
    for (int sample = 0; sample < burst.count && first < end; sample++) {
        const double *before = sample ? state_at(member, sample - 1) : system->before;
        const double *now = state_at(member, sample), *next = state_at(member, sample + 1);
        for (int n = first; n < end; n++) {
            const double bend = next[n] - twice_turn * now[n] + before[n];
            rough += !(bend * bend < LOOP_SMOOTH * LOOP_SMOOTH);
        }
    }
    return rough > 0;
}

void loop_fast_show_network(loop_burst burst, const loop_member *member, loop_column *columns)
{
    const loop *self = member->one->loop;
    const loop_sampled *system = member->one->system;
    const int pitch = self->world.columns;
    for (int sample = 0; sample < burst.count; sample++)
        loop_probes_show_given(system, system->circuit, given_at(member, sample),
                               member->rows + sample * pitch);
    for (int column = SIGNAL_V_MAG; column < pitch; column++)
        if (loop_fast_owner(self, column) < 0)
            columns[column] = (loop_column){member->rows + column, pitch};
}

void loop_fast_keep_network(loop_burst burst, const loop_member *member, int looked_between)
{
    const loop_sampled *system = member->one->system;
    const plant_circuit *circuit = system->circuit;
    const double *before = state_at(member, burst.count - 1);
    memcpy(system->x, state_at(member, burst.count), (size_t)circuit->states * sizeof *system->x);
    member->one->loop->world.grid = member->grid;
    if (looked_between)
        for (int n = PLANT_FILTER_STATES * circuit->bridges; n < system->ringing_end; n++)
            system->before[n] = before[n];
    for (int unit = 0; unit < circuit->bridges; unit++)
        if (system->units[unit].sensors)
            *system->units[unit].sensors = burst.scratch->sensors[member->lanes[unit]];
}
