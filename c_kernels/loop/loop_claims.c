#include "loop_claims.h"

#include "../plant/plant_math.h"
#include "loop_slips.h"

#define STRETCH_S 0.5
#define STILL_CURRENT 0.05
#define LIVE_VOLTAGE 0.5
#define FREQUENCY_TOLERANCE 1e-3 /* per unit */
/* The cosine of 60 degrees: a virtual impedance turns a controller's angle by less than that. */
#define LEAST_NEARNESS 0.5

void loop_claims_take(loop_claims *claims, const double *own)
{
    claims->reported_hz_sum += own[SIGNAL_REPORTED_FREQUENCY_HZ];
    claims->readings++;
}

static void note_first(loop_disagreement *first, int64_t sample, double reported, double measured)
{
    if (!first->found) *first = (loop_disagreement){1, sample, reported, measured};
}

/* What is not reported is NaN, which fails no comparison here. */
static void end_stretch(loop_claims *claims, double nominal_hz, double reported_delta, double delta)
{
    const double reported_hz = claims->reported_hz / claims->cycles;
    const double measured_hz = claims->measured_hz / claims->cycles;
    if (fabs(reported_hz - measured_hz) > FREQUENCY_TOLERANCE * nominal_hz)
        note_first(&claims->frequency, claims->began, reported_hz, measured_hz);
    if (claims->nearness < LEAST_NEARNESS * claims->cycles)
        note_first(&claims->angle, claims->began, reported_delta, delta);
    claims->cycles = 0;
}

void loop_claims_compare(loop_claims *claims, const loop_meter *meter, double nominal_hz, int64_t k,
                         const double *own, double i_max)
{
    const plant_vec current = loop_meter_current(meter);
    const double reported_hz = claims->reported_hz_sum / claims->readings;
    const double reported_delta = own[SIGNAL_REPORTED_DELTA_RAD];
    const int comparable = own[SIGNAL_GATES] != 0 && loop_meter_voltage(meter) > LIVE_VOLTAGE &&
                           !loop_near_limit(current, i_max);
    claims->reported_hz_sum = claims->readings = 0;

    if (!comparable || vec_abs(vec_sub(current, claims->current)) > STILL_CURRENT)
        claims->cycles = 0;
    if (!comparable) return;
    if (claims->cycles == 0) {
        claims->began = k;
        claims->current = current;
        claims->reported_hz = claims->measured_hz = claims->nearness = 0;
    }
    claims->reported_hz += reported_hz;
    claims->measured_hz += nominal_hz * meter->omega;
    claims->nearness += cos(reported_delta - meter->delta);
    if (++claims->cycles >= STRETCH_S * nominal_hz)
        end_stretch(claims, nominal_hz, reported_delta, meter->delta);
}
