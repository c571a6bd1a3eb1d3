#include "plant_means.h"

#include "plant_math.h"

void plant_means_take(plant_means *means, double *x)
{
    plant_vec *integrals = (plant_vec *)(x + means->first_state);
    for (int n = 0; n < means->count; n++) {
        plant_vec *latest = means->latest + n * means->samples, whole = integrals[n];
        for (int age = means->samples - 1; age > 0; age--)
            whole = vec_add(whole, latest[age] = latest[age - 1]);
        means->of[n] = vec_scale(means->gain, whole);
        latest[0] = integrals[n];
        integrals[n] = vec(0, 0);
    }
}

plant_filter plant_means_filter(const plant_means *means, plant_vec turn)
{
    const plant_filter *of = (const plant_filter *)means->of;
    return (plant_filter){vec_mul(turn, of->i), vec_mul(turn, of->e), vec_mul(turn, of->ig)};
}
