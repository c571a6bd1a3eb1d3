#include "loop_meter.h"

#include "../plant/plant_math.h"

#define POINT_ANGLE (2 * PLANT_PI / LOOP_POINTS)
/* A lower voltage has no angle. The meter then turns on as it last did. */
#define DEAD_VOLTAGE 0.005

static loop_reading reading_of(const double *own)
{
    return (loop_reading){vec_of_phases(&own[SIGNAL_E_A]), vec_of_phases(&own[SIGNAL_I_A]),
                          own[SIGNAL_P], own[SIGNAL_Q], own[SIGNAL_E_MAG]};
}

static loop_reading reading_between(const loop_reading *x, const loop_reading *y, double share)
{
    return (loop_reading){vec_add_scaled(x->e, share, vec_sub(y->e, x->e)),
                          vec_add_scaled(x->i, share, vec_sub(y->i, x->i)),
                          x->p + share * (y->p - x->p), x->q + share * (y->q - x->q),
                          x->e_mag + share * (y->e_mag - x->e_mag)};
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

static void find_next_point(loop_meter *meter)
{
    const double position = meter->point_fraction + meter->gap;
    meter->point_sample += (int64_t)position;
    meter->point_fraction = position - (double)(int64_t)position;
}

void loop_meter_start(loop_meter *meter, const loop_world *world, const double *own)
{
    const loop_reading now = reading_of(own);
    space_points(meter, meter->frame_omega);
    for (int n = 0; n < LOOP_POINTS; n++) {
        meter->axes[n] = vec_unit(-POINT_ANGLE * (n + 1));
        meter->points[n] = (loop_point){now, 0, 0, 0, meter->gap, POINT_ANGLE, meter->gap};
    }
    meter->e_sum = vec_scale(LOOP_POINTS, now.e);
    meter->i_sum = vec_scale(LOOP_POINTS, now.i);
    meter->dead = is_dead(meter->e_sum);
    meter->last_live = meter->dead ? world->grid.axis : meter->e_sum;
    meter->gap_sum = meter->span_sum = LOOP_POINTS * meter->gap;
    meter->turn_sum = 2 * PLANT_PI;

    const double lag = meter->gap * (LOOP_POINTS - 1) / 2;
    meter->omega = meter->frame_omega;
    meter->delta = world->grid.lead - lag * meter->h * (meter->omega - 1) +
                   angle_of(vec_mul(meter->last_live, vec_conj(world->grid.axis)));
    meter->before = now;
    meter->point_sample = world->k;
    find_next_point(meter);
    meter->next = meter->point_sample > world->k ? meter->point_sample : world->k + 1;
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

static void add_point(loop_meter *meter, loop_reading now)
{
    const loop_point old = meter->points[meter->slot];
    now.e = vec_mul(now.e, meter->axes[meter->slot]);
    now.i = vec_mul(now.i, meter->axes[meter->slot]);
    meter->e_sum = vec_add(meter->e_sum, vec_sub(now.e, old.reading.e));
    meter->i_sum = vec_add(meter->i_sum, vec_sub(now.i, old.reading.i));
    meter->gap_sum += meter->gap - old.gap;

    const double span = meter->gap_sum * (1.0 / LOOP_POINTS);
    const double turn = POINT_ANGLE + follow_phasor(meter);
    meter->delta += POINT_ANGLE - meter->h * span;
    meter->turn_sum += turn - old.turn;
    meter->span_sum += span - old.span;
    meter->omega = meter->turn_sum / (meter->h * meter->span_sum);
    meter->points[meter->slot] =
        (loop_point){now, now.p - old.reading.p, now.q - old.reading.q,
                     now.e_mag - old.reading.e_mag, meter->gap, turn, span};
}

/* Fit a straight line to each signal over the cycle. Its spread is the variance about that line. */
static loop_cycle sum_up_cycle(const loop_meter *meter)
{
    enum { P, Q, E_MAG, P_CHANGE, Q_CHANGE, E_MAG_CHANGE, KINDS };
    const double middle = (LOOP_POINTS - 1) / 2.0;
    const double time_squares = LOOP_POINTS * (LOOP_POINTS * LOOP_POINTS - 1) / 12.0;
    double sum[KINDS] = {0}, squares[KINDS] = {0}, moment[KINDS] = {0}, mean[KINDS], spread[KINDS];
    for (int n = 0; n < LOOP_POINTS; n++) {
        const loop_point *at = &meter->points[n];
        const double x[KINDS] = {at->reading.p, at->reading.q, at->reading.e_mag,
                                 at->p_change,  at->q_change,  at->e_mag_change};
        for (int kind = 0; kind < KINDS; kind++) {
            sum[kind] += x[kind];
            squares[kind] += x[kind] * x[kind];
            moment[kind] += (n - middle) * x[kind];
        }
    }
    for (int kind = 0; kind < KINDS; kind++) {
        mean[kind] = sum[kind] * (1.0 / LOOP_POINTS);
        const double fitted =
            mean[kind] * sum[kind] + moment[kind] * moment[kind] * (1 / time_squares);
        spread[kind] = greater(squares[kind] - fitted, 0) * (1.0 / LOOP_POINTS);
    }
    return (loop_cycle){(double)meter->next, mean[P], mean[Q], mean[E_MAG], meter->omega,
                        sqrt(spread[P] + spread[Q] + spread[E_MAG]),
                        sqrt(spread[P_CHANGE] + spread[Q_CHANGE] + spread[E_MAG_CHANGE])};
}

int loop_meter_take(loop_meter *meter, const double *own, loop_cycle *cycle)
{
    const loop_reading now = reading_of(own);
    int ended = 0;
    while (meter->point_sample < meter->next) {
        add_point(meter, reading_between(&meter->before, &now, meter->point_fraction));
        if (++meter->slot == LOOP_POINTS) {
            meter->slot = 0;
            *cycle = sum_up_cycle(meter);
            ended = 1;
            space_points(meter, (meter->frame_omega + meter->omega) / 2);
        }
        find_next_point(meter);
    }
    meter->before = now;
    meter->next = meter->point_sample > meter->next ? meter->point_sample : meter->next + 1;
    return ended;
}

plant_vec loop_meter_current(const loop_meter *meter)
{
    const plant_vec along = vec_conj(meter->last_live);
    return vec_scale(1 / (LOOP_POINTS * vec_abs(along)), vec_mul(meter->i_sum, along));
}

double loop_meter_voltage(const loop_meter *meter) { return vec_abs(meter->e_sum) / LOOP_POINTS; }
