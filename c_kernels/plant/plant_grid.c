#include "plant_grid.h"

#include "plant_math.h"

/* Hermite's cubic, from the values v and the slopes s at both ends. */
static plant_cubic hermite(plant_vec v0, plant_vec s0, plant_vec v1, plant_vec s1)
{
    const plant_vec third = vec_scale(6, vec_add_scaled(vec_add(s0, s1), -2, vec_sub(v1, v0)));
    return (plant_cubic){{v0, s0, vec_add_scaled(vec_sub(s1, s0), -0.5, third), third}};
}

double plant_grid_nominal_angle(const plant_grid *grid, int64_t k)
{
    const double cycles = (double)k * grid->cycles;
    return 2 * PLANT_PI * (cycles - floor(cycles));
}

void plant_grid_steer(plant_grid *grid, int64_t k, plant_ramp voltage, plant_ramp angle_rad,
                      plant_ramp omega_offset)
{
    const double h = 2 * PLANT_PI * grid->cycles;
    const double speed = h * (1 + omega_offset.value) + angle_rad.slope;
    const double gain = h * omega_offset.slope, end = voltage.value + voltage.slope;

    grid->steerings++;
    grid->lead = angle_rad.value + grid->drift;
    grid->drift_step = h * omega_offset.value + gain / 2;
    grid->axis = vec_unit(plant_grid_nominal_angle(grid, k) + grid->lead);
    grid->speed = speed + gain / 2;
    grid->turn = vec_unit(grid->speed);
    grid->shape = hermite(vec(voltage.value, 0), vec(voltage.slope, speed * voltage.value),
                          vec_scale(end, grid->turn),
                          vec_mul(vec(voltage.slope, (speed + gain) * end), grid->turn));
}

void plant_grid_unbalance(plant_grid *grid, double negative, const plant_ramp sizes[3],
                          const plant_ramp angles[3])
{
    plant_vec forward = vec(0, 0), backward = forward, common = forward;
    for (int phase = 0; phase < 3; phase++) {
        const plant_vec x = vec_scale(sizes[phase].value, vec_unit(angles[phase].value));
        forward = vec_add(forward, x);
        backward = vec_add(backward, vec_conj(vec_mul(x, phase_axis(phase))));
        common = vec_add(common, vec_mul(x, vec_conj(phase_axis(phase))));
    }
    grid->positive = vec(forward.re / 3, forward.im / 3);
    grid->harmonics[0].size = vec_add_scaled(vec(negative, 0), 1.0 / 3, backward);
    grid->zero = vec_scale(1.0 / 3, common);
}

static plant_vec unit_power(plant_vec x, int order)
{
    plant_vec power = vec(1, 0);
    for (int left = order < 0 ? -order : order; left; left >>= 1, x = vec_mul(x, x))
        if (left & 1) power = vec_mul(power, x);
    return order < 0 ? vec_conj(power) : power;
}

__attribute__((noinline)) static void add_harmonics(const plant_grid *grid, plant_cubic *v)
{
    for (int d = 0; d < 4; d++) v->d[d] = vec_mul(v->d[d], grid->positive);
    for (int n = 0; n < grid->harmonic_count; n++) {
        const plant_harmonic *harmonic = &grid->harmonics[n];
        const plant_vec size = vec_mul(harmonic->size, grid->shape.d[0]);
        const plant_vec begin = vec_mul(size, unit_power(grid->axis, harmonic->order));
        const plant_vec end = vec_mul(begin, unit_power(grid->turn, harmonic->order));
        const plant_vec rate = vec(0, harmonic->order * grid->speed);
        const plant_cubic part = hermite(begin, vec_mul(rate, begin), end, vec_mul(rate, end));
        for (int d = 0; d < 4; d++) v->d[d] = vec_add(v->d[d], part.d[d]);
    }
}

static int has_tones(const plant_grid *grid, int64_t k)
{
    return k >= 0 && k + 1 < grid->tone_samples;
}

__attribute__((noinline)) static void add_tones(const plant_grid *grid, int64_t k, plant_cubic *v)
{
    const plant_tones *at = grid->tones + k;
    const plant_vec axes[2] = {grid->axis, vec_mul(grid->axis, grid->turn)};
    plant_vec value[2], slope[2];
    for (int n = 0; n < 2; n++) {
        value[n] = vec_mul(at[n].value, axes[n]);
        slope[n] = vec_add(vec_mul(at[n].slope, axes[n]), vec_mul(vec(0, grid->speed), value[n]));
    }
    const plant_cubic part = hermite(value[0], slope[0], value[1], slope[1]);
    for (int d = 0; d < 4; d++) v->d[d] = vec_add(v->d[d], part.d[d]);
}

plant_vec plant_grid_tones(const plant_grid *grid, int64_t k, double later)
{
    if (!grid->tones) return vec(0, 0);
    const double whole = floor(later);
    if (!has_tones(grid, k + (int64_t)whole)) return vec(0, 0);
    const plant_tones *at = grid->tones + k + (int64_t)whole;
    const plant_cubic cubic = hermite(at[0].value, at[0].slope, at[1].value, at[1].slope);
    return plant_cubic_shift(&cubic, later - whole).d[0];
}

static int replaying(const plant_grid *grid, int64_t k)
{
    return k >= grid->first && k < grid->end;
}

int plant_grid_clean(const plant_grid *grid)
{
    return !grid->harmonic_count && !grid->recording && !grid->tones;
}

plant_cubic plant_grid_voltage(const plant_grid *grid, int64_t k)
{
    if (replaying(grid, k)) return grid->recording[k - grid->first].v;
    plant_cubic v;
    for (int n = 0; n < 4; n++) v.d[n] = vec_mul(grid->shape.d[n], grid->axis);
    if (grid->harmonic_count) add_harmonics(grid, &v);
    if (has_tones(grid, k)) add_tones(grid, k, &v);
    return v;
}

void plant_grid_zero_sequence(const plant_grid *grid, int64_t k, double zero[4])
{
    const plant_vec size = vec_mul(grid->zero, grid->axis);
    for (int n = 0; n < 4; n++)
        zero[n] = replaying(grid, k) ? 0 : vec_mul(size, grid->shape.d[n]).re;
    if (replaying(grid, k)) {
        zero[0] = grid->recording[k - grid->first].zero_sequence.value;
        zero[1] = grid->recording[k - grid->first].zero_sequence.slope;
    }
    const double per_angle = 1 / (2 * PLANT_PI * grid->cycles);
    for (int n = 1; n < 4; n++)
        for (int m = n; m < 4; m++) zero[m] *= per_angle;
}

void plant_grid_advance(plant_grid *grid)
{
    grid->axis = vec_mul(grid->axis, grid->turn);
    grid->drift += grid->drift_step;
    grid->lead += grid->drift_step;
}

plant_cubic plant_cubic_shift(const plant_cubic *v, double time)
{
    plant_cubic shifted;
    for (int n = 0; n < 4; n++) {
        plant_vec sum = v->d[3];
        for (int m = 2; m >= n; m--) sum = vec_add_scaled(v->d[m], time / (m - n + 1), sum);
        shifted.d[n] = sum;
    }
    return shifted;
}
