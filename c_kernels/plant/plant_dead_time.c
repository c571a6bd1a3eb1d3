#include "plant_dead_time.h"

#include "plant_math.h"

/* Edges of different legs may fall within one dead time, and then each moves the other. */
enum { EDGE_SWEEPS = 2 };

/* With all legs low, a leg's current is now + t (slope + t bend), over h vdc / l. */
typedef struct { double now, slope, bend; } leg_current;

/* The delay of a leg's edge that would leave no current in it at time t, if the edge in `pulses`
 * were on time. It is positive for a current that flows out.
 */
static inline double delay_to_zero(const leg_current *i, const plant_pulse pulses[3], int leg,
                                   double t)
{
    double high[3];
    for (int n = 0; n < 3; n++) high[n] = greater(lesser(t, pulses[n].off) - pulses[n].on, 0);
    const double driven = high[leg] - (high[0] + high[1] + high[2]) / 3;
    return 1.5 * (i->now + t * (i->slope + t * i->bend) + driven);
}

static inline void delay_rises(double dead_time, const leg_current currents[3],
                               const plant_pulse gated[3], plant_pulse real[3])
{
    for (int sweep = 0; sweep < EDGE_SWEEPS; sweep++)
        for (int leg = 0; leg < 3; leg++) {
            const double on = real[leg].on = gated[leg].on, width = gated[leg].off - on;
            if (width <= 0 || width >= 1) continue;
            const double delay = delay_to_zero(&currents[leg], real, leg, on + dead_time);
            real[leg].on += lesser(greater(delay, 0), lesser(dead_time, width));
        }
}

static inline void delay_falls(double dead_time, const leg_current currents[3],
                               const plant_pulse gated[3], plant_pulse real[3])
{
    for (int sweep = 0; sweep < EDGE_SWEEPS; sweep++)
        for (int leg = 0; leg < 3; leg++) {
            const double off = real[leg].off = gated[leg].off, width = off - gated[leg].on;
            if (width <= 0 || width >= 1) continue;
            const double delay = -delay_to_zero(&currents[leg], real, leg, off + dead_time);
            real[leg].off += lesser(greater(delay, 0), lesser(dead_time, 1 - width));
        }
}

/* Add a level of 1 from one time to another. The moments are about the middle of the sample. */
static inline void add_moments(double moments[3], double from, double to)
{
    const double a = from - 0.5, b = to - 0.5;
    moments[0] += b - a;
    moments[1] += (b * b - a * a) / 2;
    moments[2] += (b * b * b - a * a * a) / 3;
}

/* The pulses that the legs really give, in a span of per-unit time that begins with i and e. */
static inline void delay_edges(double dead_time, const plant_inductor *inductor, double span,
                               plant_vec i, plant_vec e, double vdc, const plant_pulses *pulses,
                               const plant_pulse gated[3], plant_pulse real[3])
{
    const double per_vdc = 1 / greater(vdc, 1e-9);
    leg_current currents[3];
    for (int leg = 0; leg < 3; leg++) {
        const plant_vec axis = phase_axis(leg);
        const double now = vec_dot(axis, i);
        currents[leg] = (leg_current){now * inductor->l / span * per_vdc,
                                      -(vec_dot(axis, e) + inductor->r * now) * per_vdc,
                                      vec_dot(axis, vec(e.im, -e.re)) * span / 2 * per_vdc};
        real[leg] = gated[leg];
    }
    if (pulses->rise) delay_rises(dead_time, currents, gated, real);
    if (pulses->fall) delay_falls(dead_time, currents, gated, real);
}

void plant_dead_time_errors(double dead_time, const plant_inductor *inductor, const plant_filter *x,
                            double vdc, const plant_pulses *pulses, double errors[3][3])
{
    const double share = 1.0 / pulses->count, span = inductor->h * share;
    const plant_vec half_turn = vec(1 - span * span / 8, span / 2);
    double moments[3][3] = {{0}};
    plant_vec i = x->i, e = x->e;
    for (int n = 0; n < pulses->count; n++) {
        const plant_pulse *gated = pulses->of[n];
        plant_pulse real[3];
        double widths[3];
        delay_edges(dead_time * pulses->count, inductor, span, i, e, vdc, pulses, gated, real);
        for (int leg = 0; leg < 3; leg++) {
            /* The first is backwards, since that part is lost. */
            add_moments(moments[leg], (n + real[leg].on) * share, (n + gated[leg].on) * share);
            add_moments(moments[leg], (n + gated[leg].off) * share, (n + real[leg].off) * share);
            widths[leg] = real[leg].off - real[leg].on;
        }
        if (n + 1 == pulses->count) break;
        const plant_vec drop = vec_add_scaled(vec_mul(half_turn, e), inductor->r, i);
        const plant_vec across = vec_sub(vec_scale(vdc, vec_of_phases(widths)), drop);
        i = vec_add_scaled(i, span / inductor->l, across);
        e = vec_mul(half_turn, vec_mul(half_turn, e));
    }
    for (int leg = 0; leg < 3; leg++) {
        const double *m = moments[leg], outer = 13.5 * m[2] - m[0] / 8;
        errors[leg][0] = outer - 4.5 * m[1];
        errors[leg][1] = 3 * m[0] - 2 * outer;
        errors[leg][2] = outer + 4.5 * m[1];
    }
}
