#include "plant_halfway.h"

#include "plant_math.h"

static plant_vec middle_of(plant_vec x, plant_vec y) { return vec_scale(0.5, vec_add(x, y)); }

plant_filter plant_halfway(plant_halfway_gains gains, plant_filter now, plant_filter next)
{
    const plant_vec rise = vec_sub(next.i, now.i);
    const plant_vec bow =
        vec_scale(gains.per_l_i, vec_add_scaled(vec_sub(next.e, now.e), gains.r_i, rise));
    const plant_vec e = vec_add_scaled(middle_of(now.e, next.e), gains.r_c, bow);
    return (plant_filter){vec_add(middle_of(now.i, next.i), bow),
                          vec_add_scaled(e, -gains.per_c, vec_sub(rise, vec_sub(next.ig, now.ig))),
                          middle_of(now.ig, next.ig)};
}

static double squared_motion(plant_vec now, plant_vec next, plant_vec turn)
{
    const plant_vec motion = vec_sub(next, vec_mul(now, turn));
    return vec_dot(motion, motion);
}

double plant_halfway_motion(plant_filter now, plant_filter next, plant_vec turn)
{
    return squared_motion(now.i, next.i, turn) + squared_motion(now.e, next.e, turn) +
           squared_motion(now.ig, next.ig, turn);
}
