#include "plant_grid.h"

#include "plant_math.h"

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

    grid->lead = angle_rad.value + grid->drift;
    grid->drift_step = h * omega_offset.value + gain / 2;
    grid->axis = vec_unit(plant_grid_nominal_angle(grid, k) + grid->lead);
    grid->turn = vec_unit(speed + gain / 2);

    /* Hermite's cubic, from the values v and the slopes s at both ends. */
    const plant_vec v0 = vec(voltage.value, 0), s0 = vec(voltage.slope, speed * voltage.value);
    const plant_vec rise = vec_sub(vec_scale(end, grid->turn), v0);
    const plant_vec s1 = vec_mul(vec(voltage.slope, (speed + gain) * end), grid->turn);
    const plant_vec third = vec_scale(6, vec_add_scaled(vec_add(s0, s1), -2, rise));
    grid->shape = (plant_cubic){{v0, s0, vec_add_scaled(vec_sub(s1, s0), -0.5, third), third}};
}

plant_cubic plant_grid_voltage(const plant_grid *grid)
{
    plant_cubic v;
    for (int n = 0; n < 4; n++) v.d[n] = vec_mul(grid->shape.d[n], grid->axis);
    return v;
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
