#include "loop_slips.h"

#include "../plant/plant_math.h"

static double within_half_a_turn(double angle)
{
    return fabs(angle) <= PLANT_PI ? angle : remainder(angle, 2 * PLANT_PI);
}

double loop_slips_angle(const loop_meter *meter, double i_max)
{
    const plant_vec i = loop_meter_current(meter);
    const double weight = 1.03 * sqrt(0.5) / greater(vec_abs(i), 0.95 * i_max);
    const plant_vec drop = vec_mul(vec(weight, weight), i);
    return meter->delta + atan2(drop.im, loop_meter_voltage(meter) + drop.re);
}

int loop_near_limit(plant_vec i, double i_max) { return vec_abs(i) > 0.9 * i_max; }

void loop_slips_anchor(loop_slips *slips, double angle, double reference)
{
    slips->angle = angle;
    slips->reference = reference;
    slips->load_angle = within_half_a_turn(slips->angle - reference);
    slips->completed = slips->count;
}

/* Each angle takes the shorter way, so a jump of the reference by a whole turn is no slip. */
void loop_slips_follow(loop_slips *slips, double angle, double reference)
{
    slips->load_angle += within_half_a_turn(angle - slips->angle) -
                         within_half_a_turn(reference - slips->reference);
    slips->angle = angle;
    slips->reference = reference;
}

/* At the current limit, U may pass half a turn and come back. That slip is then taken back. */
void loop_slips_count(loop_slips *slips, int limited, int64_t k)
{
    if (fabs(slips->load_angle) > PLANT_PI) {
        if (slips->count == 0) slips->first = k;
        while (fabs(slips->load_angle) > (limited ? 5 * PLANT_PI / 3 : PLANT_PI)) {
            slips->load_angle -= copysign(2 * PLANT_PI, slips->load_angle);
            slips->completed++;
        }
    }
    slips->count = slips->completed + (fabs(slips->load_angle) > PLANT_PI);
}
