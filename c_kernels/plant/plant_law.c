#include "plant_law.h"

#include "plant_math.h"

/* rho and its slope, as functions of r = i_max / |i_ref|. The floor is the firmware's. */
static double limiter_curve(const plant_law *law, double r, double *slope)
{
    const double hard = lesser(r, 1), distance = fabs(1 - r);
    *slope = r < 1;
    if (distance >= 36 * law->epsilon) return hard;

    const double t = exp(-distance / law->epsilon);
    const double series = t * (1 - t * (0.5 - t * (1.0 / 3 - t * 0.25)));
    const double smooth = hard - law->epsilon * (t < 1e-3 ? series : log1p(t));
    *slope = smooth < hard / 2 ? *slope / 2 : (r < 1 ? 1 : t) / (1 + t);
    return greater(smooth, hard / 2);
}

double plant_law_rho(const plant_law *law, double magnitude)
{
    double slope;
    return law->limited ? limiter_curve(law, law->i_max / greater(magnitude, 1e-12), &slope) : 1;
}

double plant_law_rho_slope(const plant_law *law, double magnitude)
{
    double slope = 0;
    if (law->limited) limiter_curve(law, law->i_max / magnitude, &slope);
    return -slope * law->i_max / (magnitude * magnitude);
}

/* Newton's method, which falls back on bisection when it leaves the bracket. */
double plant_law_solve_rho(const plant_law *law, double drive, plant_vec leak, double guess)
{
    if (!law->limited) return 1;
    const double scale = law->i_max / greater(drive, 1e-12);
    const plant_vec along = vec(1 - leak.re, -leak.im);
    double low = 0, high = 1, rho = guess > 0 && guess <= 1 ? guess : 1, slope;

    for (int n = 0; n < 100; n++) {
        const plant_vec divisor = vec_add_scaled(leak, rho, along);
        const double size = vec_abs(divisor);
        const double excess = rho - limiter_curve(law, scale * size, &slope);
        const double next = rho - excess / (1 - slope * scale * vec_dot(divisor, along) / size);
        if (fabs(next - rho) <= 1e-8 * rho) return lesser(next, 1);
        *(excess > 0 ? &high : &low) = rho;
        rho = next > low && next <= high ? next : (low + high) / 2;
    }
    return rho;
}

plant_vec plant_law_oscillator(const plant_law *law, double e_ref, plant_vec s_error)
{
    const plant_vec m = vec_mul(law->rotation, s_error);
    const double per_e = 1 / e_ref, pull = law->kappa_1 * per_e;
    return vec(pull * per_e * m.re, pull * m.im + law->kappa_2 * (1 - e_ref * e_ref) * e_ref);
}
