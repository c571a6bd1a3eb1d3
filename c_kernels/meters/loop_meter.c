#include "loop_meter.h"

#include "../plant/plant_math.h"

#define POINT_ANGLE (2 * PLANT_PI / LOOP_POINTS)
/* A lower voltage has no angle. The meter then turns on as it last did. */
#define DEAD_VOLTAGE 0.005

static loop_reading reading_of(const double *own)
{
    return (loop_reading){vec_of_phases(&own[SIGNAL_E_A]), vec_of_phases(&own[SIGNAL_I_A]),
                          {own[SIGNAL_P], own[SIGNAL_Q], own[SIGNAL_E_MAG]}};
}

static plant_vec vec_between(plant_vec x, plant_vec y, double share)
{
    return vec_add_scaled(x, share, vec_sub(y, x));
}

/* The angle is nearly always tiny, and the series is then exact to the last digits. */
static double angle_of(plant_vec x)
{
    if (fabs(x.im) > 1e-3 * x.re) return atan2(x.im, x.re);
    const double tangent = x.im / x.re;
    return tangent - tangent * tangent * tangent * (1.0 / 3);
}

static int is_dead(plant_vec e_sum)
{
    return vec_dot(e_sum, e_sum) < DEAD_VOLTAGE * LOOP_POINTS * DEAD_VOLTAGE * LOOP_POINTS;
}

static void space_points(loop_meter *meter, double omega)
{
    meter->frame_omega = lesser(greater(omega, 0.5), 1.5);
    meter->gap = POINT_ANGLE / (meter->h * meter->frame_omega);
}

static loop_instant later_by(loop_instant instant, double samples)
{
    const double position = instant.fraction + samples;
    return (loop_instant){instant.sample + (int64_t)position, position - (double)(int64_t)position};
}

static void begin_cycle(loop_meter *meter, double omega, plant_vec i)
{
    space_points(meter, omega);
    meter->sixth = later_by(meter->point, meter->gap * LOOP_POINTS / 6);
    meter->sixths = 0;
    meter->i_at_sixths = vec(0, 0);
    meter->i_at_start = i;
}

/* It needs the sample before an instant, and the one after it. */
static void find_next_sample(loop_meter *meter, int64_t k)
{
    const int64_t due =
        meter->sixth.sample < meter->point.sample ? meter->sixth.sample : meter->point.sample;
    meter->next = due > k ? due : k + 1;
}

void loop_meter_start(loop_meter *meter, const loop_world *world, const double *own, double shift)
{
    const plant_vec axis = vec_mul(world->grid.axis, vec_unit(shift));
    const loop_reading now = reading_of(own);
    meter->point = (loop_instant){world->k, 0};
    begin_cycle(meter, meter->frame_omega, now.i);
    for (int n = 0; n < LOOP_POINTS; n++) {
        meter->axes[n] = vec_unit(-POINT_ANGLE * (n + 1));
        meter->points[n] = (loop_point){now.e, now.i, meter->gap, POINT_ANGLE, meter->gap};
        loop_cycle_renew(&meter->waves[n], now.waves, now.waves, 0);
    }
    meter->e_sum = vec_scale(LOOP_POINTS, now.e);
    meter->i_sum = vec_scale(LOOP_POINTS, now.i);
    meter->dead = is_dead(meter->e_sum);
    meter->last_live = meter->dead ? axis : meter->e_sum;
    meter->gap_sum = meter->span_sum = LOOP_POINTS * meter->gap;
    meter->turn_sum = 2 * PLANT_PI;

    const double lag = meter->gap * (LOOP_POINTS - 1) / 2;
    meter->omega = meter->frame_omega;
    meter->delta = world->grid.lead - lag * meter->h * (meter->omega - 1) +
                   angle_of(vec_mul(meter->last_live, vec_conj(axis))) + shift;
    meter->before = now;
    meter->point = later_by(meter->point, meter->gap);
    find_next_sample(meter, world->k);
}

/* How far the phasor has turned in the meter's frame. A bus that wakes has no frequency yet. */
static double follow_phasor(loop_meter *meter)
{
    const int was_dead = meter->dead;
    meter->dead = is_dead(meter->e_sum);
    if (meter->dead) return 0;
    const double turn = angle_of(vec_mul(meter->e_sum, vec_conj(meter->last_live)));
    meter->last_live = meter->e_sum;
    meter->delta += turn;
    return was_dead ? 0 : turn;
}

static void add_point(loop_meter *meter, plant_vec e, plant_vec i)
{
    const loop_point old = meter->points[meter->slot];
    e = vec_mul(e, meter->axes[meter->slot]);
    i = vec_mul(i, meter->axes[meter->slot]);
    meter->e_sum = vec_add(meter->e_sum, vec_sub(e, old.e));
    meter->i_sum = vec_add(meter->i_sum, vec_sub(i, old.i));
    meter->gap_sum += meter->gap - old.gap;

    const double span = meter->gap_sum * (1.0 / LOOP_POINTS);
    const double turn = POINT_ANGLE + follow_phasor(meter);
    meter->delta += POINT_ANGLE - meter->h * span;
    meter->turn_sum += turn - old.turn;
    meter->span_sum += span - old.span;
    meter->omega = meter->turn_sum / (meter->h * meter->span_sum);
    meter->points[meter->slot] = (loop_point){e, i, meter->gap, turn, span};
}

/* In the mean over six points, only the harmonics 6, 12 and so on look like DC, and three wires
 * carry none of those. The last term takes out what a fundamental of changing size would add.
 */
static double direct_current(const loop_meter *meter, plant_vec i)
{
    const plant_vec sum = vec_add_scaled(meter->i_at_sixths, 0.5, vec_add(meter->i_at_start, i));
    return vec_abs(vec_add(sum, vec_mul(vec(0, PLANT_SQRT3 / 2), vec_sub(i, meter->i_at_start)))) / 6;
}

static void close_cycle(loop_meter *meter, plant_vec i, loop_cycle *cycle)
{
    loop_cycle_sum_up(meter->waves, cycle);
    cycle->sample = (double)meter->point.sample + meter->point.fraction;
    cycle->omega = meter->omega;
    cycle->i_mag = vec_abs(meter->i_sum) / LOOP_POINTS;
    cycle->dc = direct_current(meter, i);
    meter->slot = 0;
    begin_cycle(meter, (meter->frame_omega + meter->omega) / 2, i);
}

int loop_meter_take(loop_meter *meter, const double *own, loop_cycle *cycle)
{
    const loop_reading now = reading_of(own), before = meter->before;
    int ended = 0;
    while (meter->sixth.sample < meter->next) {
        const plant_vec i = vec_between(before.i, now.i, meter->sixth.fraction);
        meter->i_at_sixths = vec_add(meter->i_at_sixths, i);
        meter->sixth = later_by(meter->sixth, meter->gap * LOOP_POINTS / 6);
        if (++meter->sixths == 5) meter->sixth.sample = INT64_MAX;
    }
    while (meter->point.sample < meter->next) {
        const double share = meter->point.fraction;
        const plant_vec i = vec_between(before.i, now.i, share);
        add_point(meter, vec_between(before.e, now.e, share), i);
        loop_cycle_renew(&meter->waves[meter->slot], before.waves, now.waves, share);
        if (++meter->slot == LOOP_POINTS) {
            close_cycle(meter, i, cycle);
            ended = 1;
        }
        meter->point = later_by(meter->point, meter->gap);
    }
    meter->before = now;
    find_next_sample(meter, meter->next);
    return ended;
}

plant_vec loop_meter_current(const loop_meter *meter)
{
    const plant_vec along = vec_conj(meter->last_live);
    return vec_scale(1 / (LOOP_POINTS * vec_abs(along)), vec_mul(meter->i_sum, along));
}

double loop_meter_voltage(const loop_meter *meter) { return vec_abs(meter->e_sum) / LOOP_POINTS; }
