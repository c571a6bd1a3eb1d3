#include "loop_claims.h"

#include "../plant/plant_math.h"
#include "loop_slips.h"

#define INTERVAL_S 0.5
#define STILL_CURRENT 0.05
#define STILL_FREQUENCY 0.005 /* the meter lags a frequency that moves */
#define LIVE_VOLTAGE 0.5
#define FREQUENCY_TOLERANCE 1e-3 /* per unit */
#define ANGLE_TOLERANCE (PLANT_PI / 3) /* a virtual impedance turns the angle by less */

void loop_claims_take(loop_claims *claims, const double *own)
{
    claims->reported_hz_sum += own[SIGNAL_REPORTED_FREQUENCY_HZ];
    claims->readings++;
}

/* What is not reported is NaN, which is never found to be beyond a tolerance. */
static void end_interval(loop_claims *claims, double nominal_hz, double gap)
{
    const double reported_hz = claims->reported_hz / claims->cycles;
    const double measured_hz = claims->measured_hz / claims->cycles;
    const double drift = gap - claims->first_gap, wrapped = remainder(gap, 2 * PLANT_PI);
    if (!claims->frequency.found &&
        fabs(reported_hz - measured_hz) > FREQUENCY_TOLERANCE * nominal_hz)
        claims->frequency = (loop_wrong_frequency){1, claims->began, reported_hz, measured_hz};
    if (!claims->angle.found && (fabs(wrapped) > ANGLE_TOLERANCE || fabs(drift) > ANGLE_TOLERANCE))
        claims->angle = (loop_wrong_angle){1, claims->began, wrapped, drift};
    claims->cycles = 0;
}

void loop_claims_compare(loop_claims *claims, const loop_meter *meter, double nominal_hz, int64_t k,
                         const double *own, double i_max)
{
    const plant_vec current = loop_meter_current(meter);
    const double reported_hz = claims->reported_hz_sum / claims->readings;
    const double gap = own[SIGNAL_REPORTED_DELTA_RAD] - meter->delta;
    const int comparable = own[SIGNAL_GATES] != 0 && loop_meter_voltage(meter) > LIVE_VOLTAGE &&
                           !loop_near_limit(current, i_max);
    claims->reported_hz_sum = claims->readings = 0;

    const int moved = vec_abs(vec_sub(current, claims->current)) > STILL_CURRENT ||
                      fabs(meter->omega - claims->omega) > STILL_FREQUENCY;
    if (moved || !comparable) claims->cycles = 0;
    if (!comparable) return;
    if (claims->cycles == 0) {
        claims->began = k;
        claims->current = current;
        claims->omega = meter->omega;
        claims->first_gap = gap;
        claims->reported_hz = claims->measured_hz = 0;
    }
    claims->reported_hz += reported_hz;
    claims->measured_hz += nominal_hz * meter->omega;
    if (++claims->cycles >= INTERVAL_S * nominal_hz) end_interval(claims, nominal_hz, gap);
}
