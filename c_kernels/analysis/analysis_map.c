#include "analysis_map.h"

#include <string.h>

#include "../firmware/dvoc_frames.h"
#include "../plant/plant_math.h"
#include "../plant/plant_matrix.h"
#include "analysis_guess.h"

enum { SETTLING_SAMPLES = 200 };
enum { MOST_SQUARINGS = 22 };

static dvoc_vec inward(plant_vec x) { return (dvoc_vec){x.re, x.im}; }
static plant_vec outward(dvoc_vec x) { return vec(x.re, x.im); }
static dvoc_abc sensed(double gain, plant_vec x)
{
    return dvoc_inverse_clarke(inward(vec_scale(gain, x)));
}

static int network_vectors(const analysis_loop *loop)
{
    return loop->vectors - PLANT_FILTER_VECTORS * loop->island->count;
}

static int first_device_state(const analysis_loop *loop)
{
    return loop->layout.size * loop->island->count + 2 * network_vectors(loop);
}

/* The network's devices, and then each inverter's DC link or NULL. */
static analysis_device *device_at(const analysis_loop *loop, int n)
{
    const int count = loop->island->device_count;
    return n < count ? &loop->island->devices[n] : loop->units[n - count].link;
}

#define EACH_DEVICE(n, loop)                                                                       \
    for (int n = 0; n < (loop)->island->device_count + (loop)->island->count; n++)                 \
        if (device_at(loop, n))

static int state_count(const analysis_loop *loop)
{
    int count = first_device_state(loop);
    EACH_DEVICE(n, loop) count += device_at(loop, n)->states;
    return count;
}

static void read_devices(const analysis_loop *loop, const double *x, device_state *states)
{
    x += first_device_state(loop);
    EACH_DEVICE(n, loop) {
        states[n] = device_at(loop, n)->state;
        for (int k = 0; k < device_at(loop, n)->states; k++) states[n].all[k] = *x++;
    }
}

/* Write them as they are seen from a frame with this axis. */
static void write_devices(const analysis_loop *loop, device_state *states, plant_vec axis,
                          double *x)
{
    x += first_device_state(loop);
    EACH_DEVICE(n, loop) {
        device_turn(&device_at(loop, n)->model, -atan2(axis.im, axis.re), &states[n]);
        for (int k = 0; k < device_at(loop, n)->states; k++) *x++ = states[n].all[k];
    }
}

/* Step a DC link by the mean voltage and current of its bridge. */
static void step_link(const analysis_loop *loop, const analysis_unit *unit, plant_vec u,
                      plant_vec i, device_state *state)
{
    device_port port = {.channels = 1, .h = loop->h};
    port.i[0] = vec_dot(u, i) / device_dc_link_ahead(&state->dc_link);
    device_step(&unit->link->model, &port, state);
}

static int among(uint64_t slots, const analysis_slot *slot) { return slots >> slot->number & 1; }

#define EACH_SLOT(slot, loop)                                                                      \
    for (const analysis_slot *slot = (loop)->layout.slots;                                         \
         slot < (loop)->layout.slots + (loop)->layout.slot_count; slot++)

static void copy_slot(void *to, const void *from, const analysis_slot *slot)
{
    if (slot->kind == ANALYSIS_SCALAR)
        memcpy(to, from, sizeof(double));
    else
        memcpy(to, from, sizeof(plant_vec));
}

static void write_state(const analysis_loop *loop, const double *point, dvoc_state *state)
{
    memset(state, 0, sizeof *state);
    state->oscillator.e_offset = ((const analysis_point *)point)->e_ref - 1;
    state->supervisor.mode = DVOC_MODE_RUNNING;
    EACH_SLOT(slot, loop) copy_slot((char *)state + slot->in_state, point + slot->in_point, slot);
}

static void write_point(const analysis_loop *loop, const analysis_point *at,
                        const dvoc_state *state, double *point)
{
    memcpy(point, at, sizeof *at);
    EACH_SLOT(slot, loop)
        copy_slot(point + slot->in_point, (const char *)state + slot->in_state, slot);
}

static void step_state(const analysis_loop *loop, int n, const analysis_point *at,
                       dvoc_state *state)
{
    analysis_unit *unit = &loop->units[n];
    if (unit->reduced) {
        const plant_point *now = &unit->reduced->now;
        dvoc_oscillator_step(&state->oscillator, &unit->settings.oscillator,
                             inward(loop->island->inverters[n].s_ref),
                             inward(vec_mul(now->e, vec_conj(now->ig))), 0);
        unit->output = (dvoc_output){.omega_offset = state->oscillator.omega_offset,
                                     .rho = unit->reduced->next.rho};
        return;
    }
    const dvoc_input input = {
        .samples = {sensed(unit->e_gain, at->e), sensed(unit->i_gain, at->i),
                    sensed(unit->ig_gain, at->ig), unit->vdc * unit->vdc_gain + unit->vdc_offset},
        .s_ref = inward(loop->island->inverters[n].s_ref),
        .idc = unit->idc};
    dvoc_step(state, &unit->settings, &input, &unit->output);
}

/* How a vector that stands still turns in a unit's frame, in the sample that it has just had. */
static plant_vec turn_back(const analysis_loop *loop, const analysis_unit *unit)
{
    return vec_unit(-loop->h * unit->parts * (1 + unit->output.omega_offset));
}

/* Step a unit's firmware, and move its part of the point on. Returns its turn_back. */
static plant_vec step_firmware(const analysis_loop *loop, int n, double *point)
{
    const analysis_unit *unit = &loop->units[n];
    analysis_point *at = (analysis_point *)point;
    dvoc_state state;
    write_state(loop, point, &state);
    step_state(loop, n, at, &state);

    const plant_vec back = turn_back(loop, unit);
    at->e_ref = 1 + state.oscillator.e_offset;
    EACH_SLOT(slot, loop) {
        plant_vec value = vec(0, 0);
        if (among(unit->live, slot)) copy_slot(&value, (char *)&state + slot->in_state, slot);
        if (slot->kind == ANALYSIS_ALPHA_BETA) value = vec_mul(back, value);
        copy_slot(point + slot->in_point, &value, slot);
    }
    return back;
}

static uint64_t written_slots(const analysis_loop *loop, int n, const double *point)
{
    double before[loop->layout.size], after[loop->layout.size];
    for (int k = 0; k < loop->layout.size; k++) before[k] = point[k] + 1e-4 / (k + 1);
    dvoc_state state;
    write_state(loop, before, &state);
    step_state(loop, n, (const analysis_point *)before, &state);
    write_point(loop, (const analysis_point *)before, &state, after);

    uint64_t written = 0;
    EACH_SLOT(slot, loop) {
        const int first = slot->in_point, last = first + (slot->kind != ANALYSIS_SCALAR);
        if (before[first] != after[first] || before[last] != after[last])
            written |= (uint64_t)1 << slot->number;
    }
    return written;
}

static void prepare_unit(const analysis_loop *loop, int n, uint64_t unknown)
{
    analysis_unit *unit = &loop->units[n];
    double point[loop->layout.size], next[loop->layout.size];
    analysis_guess_unit(unit, &loop->island->inverters[n], loop->h * unit->parts);
    if (unit->reduced) {
        unit->at.i = unit->at.ig;
        memset(&unit->state, 0, sizeof unit->state);
    }
    write_point(loop, &unit->at, &unit->state, point);
    unit->live = written_slots(loop, n, point);
    if (!(unknown & unit->live)) return;

    for (int sample = 0; sample < SETTLING_SAMPLES; sample++) {
        memcpy(next, point, (size_t)loop->layout.size * sizeof *point);
        step_firmware(loop, n, next);
        EACH_SLOT(slot, loop) {
            const int place = slot->in_point;
            if (among(unknown, slot)) copy_slot(point + place, next + place, slot);
        }
    }
    unit->live = written_slots(loop, n, point);
    write_state(loop, point, &unit->state);
}

uint64_t analysis_prepare(analysis_loop *loop, uint64_t unknown)
{
    uint64_t live = 0;
    for (int n = 0; n < loop->island->count; n++) {
        prepare_unit(loop, n, unknown);
        live |= loop->units[n].live;
    }
    return live;
}

/* Most of the Jacobian's columns change little of what is given, so only that is multiplied. */
static inline void step_circuit(const analysis_loop *loop, const plant_vec *given, plant_vec *next)
{
    const int vectors = loop->vectors, inputs = vectors + 2 * loop->island->count + 1;
    plant_vec *known = loop->known, *product = known + inputs;
    int changed = 0;
    for (int k = 0; k < inputs; k++) changed += !!memcmp(given + k, known + k, sizeof *given);
    const int afresh = !(2 * changed < inputs);
    if (afresh) memset(known, 0, (size_t)(inputs + vectors) * sizeof *known);
    memcpy(next, product, (size_t)vectors * sizeof *next);
    for (int k = 0; k < inputs; k++) {
        const plant_vec change = vec_sub(given[k], known[k]), *row = loop->transition + k * vectors;
        for (int n = 0; n < vectors && (change.re != 0 || change.im != 0); n++)
            next[n] = vec_add(next[n], vec_mul(row[n], change));
    }
    if (!afresh) return;
    memcpy(known, given, (size_t)inputs * sizeof *given);
    memcpy(product, next, (size_t)vectors * sizeof *next);
}

static plant_filter turned_filter(plant_vec turn, plant_vec i, plant_vec e, plant_vec ig)
{
    return (plant_filter){vec_mul(turn, i), vec_mul(turn, e), vec_mul(turn, ig)};
}

/* Put a unit's filter and its held voltage into its point, in the frame with this axis. */
static void take_filter(const analysis_loop *loop, const plant_vec *given, int n, plant_vec axis,
                        double *point)
{
    const plant_filter *x = (const plant_filter *)given + n;
    const plant_filter own = turned_filter(vec_conj(axis), x->i, x->e, x->ig);
    analysis_point *at = (analysis_point *)point;
    at->i = own.i;
    at->e = own.e;
    at->ig = own.ig;
    *(plant_vec *)(point + loop->layout.u_held) = vec_mul(vec_conj(axis), given[loop->vectors + n]);
}

/* A bridge's voltage as the firmware meant it, and the DC voltage that the firmware then saw. */
typedef struct { plant_vec u; double vdc; } meant_voltage;

static plant_vec real_voltage(meant_voltage meant, double vdc)
{
    return vec_scale(vdc / meant.vdc, meant.u);
}

/* The sample of the plant, within a unit's own, in which its new duties take over. */
static int stepping_part(const analysis_unit *unit)
{
    return (int)greater(ceil(unit->delay * unit->parts) - 1, 0);
}

/* Take what is `given` over one sample of the plant. Only the vectors are moved on. */
static void step_plant(const analysis_loop *loop, plant_vec *given, device_state *states)
{
    const analysis_island *island = loop->island;
    const int count = island->count, inputs = loop->vectors + 2 * count + 1;
    const plant_vec *held = given + loop->vectors, *steps = held + count + 1;
    plant_vec next[loop->vectors];
    for (int n = 0; n < island->device_count; n++)
        analysis_device_step(&island->devices[n], loop->readings + 3 * n * inputs, inputs, loop->h,
                             given, &states[n]);
    if (loop->reduced.count) {
        step_circuit(loop, given, next);
        plant_held_solve(&loop->reduced, (const plant_filter *)next, (plant_filter *)given);
    }
    step_circuit(loop, given, next);
    for (int n = 0; n < count; n++) {
        const analysis_unit *unit = &loop->units[n];
        if (!unit->link) continue;
        const double late = stepping_part(unit) + 1 - unit->delay * unit->parts;
        const plant_vec twice =
            vec_add(given[PLANT_FILTER_VECTORS * n], next[PLANT_FILTER_VECTORS * n]);
        step_link(loop, unit, vec_add_scaled(held[n], late, steps[n]), vec_scale(0.5, twice),
                  &states[island->device_count + n]);
    }
    memcpy(given, next, sizeof next);
}

/* Within the period, all is in the frame that the first inverter had at its start. */
PLANT_HOT static void step_loop(void *context, const double *x, double *y)
{
    const analysis_loop *loop = context;
    const analysis_island *island = loop->island;
    const int count = island->count, vectors = loop->vectors, size = loop->layout.size;
    const int network = PLANT_FILTER_VECTORS * count;
    plant_vec given[vectors + 2 * count + 1], axes[count];
    plant_vec *held = given + vectors, *source = held + count, *steps = source + 1;
    meant_voltage old[count], new[count];
    device_state states[island->device_count + count], *links = states + island->device_count;
    memcpy(y, x, (size_t)(count * size) * sizeof *x);
    memcpy(given + network, x + size * count, (size_t)(vectors - network) * sizeof *given);
    read_devices(loop, x, states);

    const double frame = x[0];
    for (int n = 0; n < count; n++) {
        const analysis_unit *unit = &loop->units[n];
        const analysis_point *at = (const analysis_point *)(x + size * n);
        axes[n] = n ? vec_unit(at->delta - frame) : vec(1, 0);
        ((plant_filter *)given)[n] = turned_filter(axes[n], at->i, at->e, at->ig);
        old[n].u = vec_mul(axes[n], *(const plant_vec *)(x + size * n + loop->layout.u_held));
        old[n].vdc = unit->vdc;
        if (unit->link)
            old[n].vdc = links[n].dc_link.vdc - unit->parts * links[n].dc_link.vdc_change;
    }
    for (int k = 0; k < loop->period; k++) {
        plant_held_read(&loop->reduced, (const plant_filter *)given);
        for (int n = 0; n < count; n++) {
            analysis_unit *unit = &loop->units[n];
            double *point = y + size * n;
            if (unit->link) unit->vdc = links[n].dc_link.vdc, unit->idc = links[n].dc_link.idc;
            if (k % unit->parts == 0) {
                if (k) take_filter(loop, given, n, axes[n], point);
                const plant_vec back = step_firmware(loop, n, point);
                const plant_vec duty = outward(dvoc_clarke(unit->output.duty));
                new[n] = (meant_voltage){vec_mul(axes[n], vec_scale(unit->vdc, duty)), unit->vdc};
                axes[n] = vec_mul(axes[n], vec_conj(back));
                const double e_ref = ((analysis_point *)point)->e_ref;
                if (unit->reduced) unit->reduced->e_ref = vec_scale(e_ref, axes[n]);
                ((analysis_point *)point)->delta +=
                    loop->h * unit->parts * (unit->output.omega_offset - island->omega_offset);
            }
            const double vdc = unit->link ? device_dc_link_ahead(&links[n].dc_link) : unit->vdc;
            held[n] = real_voltage(old[n], vdc);
            if (k % unit->parts == stepping_part(unit)) old[n] = new[n];
            steps[n] = vec_sub(real_voltage(old[n], vdc), held[n]);
        }
        const double turned = k * loop->h * (1 + island->omega_offset);
        *source = vec_scale(island->voltage, vec_unit(turned - frame));
        step_plant(loop, given, states);
        for (int n = 0; n < count; n++) held[n] = old[n].u;
    }

    const double first = island->voltage > 0 ? 0 : y[0];
    for (int n = 0; n < count; n++) {
        take_filter(loop, given, n, axes[n], y + size * n);
        y[size * n] -= first;
    }
    for (int row = network; row < vectors; row++)
        ((plant_vec *)(y + size * count))[row - network] = vec_mul(vec_conj(axes[0]), given[row]);
    write_devices(loop, states, axes[0], y);
}

static void step_less_start(void *context, const double *x, double *y)
{
    step_loop(context, x, y);
    for (int k = state_count(context) - 1; k >= 0; k--) y[k] -= x[k];
}

static void write_guess(const analysis_loop *loop, double *x)
{
    const analysis_island *island = loop->island;
    device_state states[island->device_count + island->count];
    for (int n = 0; n < island->device_count; n++) {
        analysis_device *own = &island->devices[n];
        analysis_device_start(own, own->v, own->i, 1 + island->omega_offset, loop->h);
    }
    EACH_DEVICE(n, loop) states[n] = device_at(loop, n)->state;
    write_devices(loop, states, island->inverters[0].axis, x);
    for (int n = 0; n < island->count; n++, x += loop->layout.size)
        write_point(loop, &loop->units[n].at, &loop->units[n].state, x);
    for (int n = 0; n < network_vectors(loop); n++)
        ((plant_vec *)x)[n] =
            vec_mul(vec_conj(island->inverters[0].axis),
                    analysis_vector(island, PLANT_FILTER_VECTORS * island->count + n));
}

int analysis_linearise(analysis_loop *loop, double *x, double *jacobian)
{
    plant_vec known[2 * loop->vectors + 2 * loop->island->count + 1];
    double y[state_count(loop)];
    loop->known = memset(known, 0, sizeof known);
    write_guess(loop, x);

    /* Large enough to hide the counts of the integer phase, small enough for the limiter's curve.
     */
    const double step = 3e-5;
    analysis_function function = {state_count(loop), step_less_start, loop, step, jacobian};
    const int found = analysis_find_root(&function, x, 1e-6) != 0;
    if (found) {
        function.f = step_loop;
        analysis_jacobian(&function, x);
        step_loop(loop, x, y);
    }
    loop->known = NULL;
    return found;
}

void analysis_step(analysis_loop *loop, const double *x, double *y)
{
    plant_vec known[2 * loop->vectors + 2 * loop->island->count + 1];
    loop->known = memset(known, 0, sizeof known);
    step_loop(loop, x, y);
    loop->known = NULL;
}

int analysis_proves_stable(const double *jacobian, int size)
{
    const int padded = (size + 3) / 4 * 4;
    const double shrinking = 1 - 1e-9;
    double matrix[padded][padded], room[2 * padded * padded];
    memset(matrix, 0, sizeof matrix);
    for (int n = 0; n < size; n++) memcpy(matrix[n], jacobian + n * size, (size_t)size * 8);
    return plant_matrix_radius(*matrix, padded, MOST_SQUARINGS, shrinking, room) < shrinking;
}
