#include "dvoc_protection.h"

#include "dvoc_math.h"

/* No sensor reads 1000 pu. NaN fails every comparison, and so it fails this one. */
static int plausible(dvoc_real sum_of_squares) { return sum_of_squares < 1e6f; }

static dvoc_real squares(dvoc_abc x) { return x.a * x.a + x.b * x.b + x.c * x.c; }

uint32_t dvoc_protection_instant(const dvoc_protection_limits *limits, const dvoc_samples *samples,
                                 dvoc_vec s_ref)
{
    const dvoc_abc i = samples->i;
    const dvoc_real vdc = samples->vdc;

    if (!plausible((squares(samples->e) + squares(i)) + (squares(samples->ig) + vdc * vdc)))
        return DVOC_FAULT_INVALID_SAMPLE;
    if (!plausible(dvoc_norm2(s_ref))) return DVOC_FAULT_INVALID_SET_POINT;
    if (dvoc_max(i.a * i.a, dvoc_max(i.b * i.b, i.c * i.c)) > limits->i_max * limits->i_max)
        return DVOC_FAULT_OVER_CURRENT;
    if (vdc > limits->vdc_max) return DVOC_FAULT_DC_OVER_VOLTAGE;
    if (vdc <= limits->vdc_min) return DVOC_FAULT_DC_UNDER_VOLTAGE;
    return DVOC_FAULT_NONE;
}

static uint32_t watch_band(uint32_t *outside, const dvoc_band *band, dvoc_real x, uint32_t too_low,
                           uint32_t too_high)
{
    if (x >= band->low && x <= band->high) {
        *outside = 0;
        return DVOC_FAULT_NONE;
    }
    if (++*outside <= band->samples) return DVOC_FAULT_NONE;
    return x < band->low ? too_low : too_high;
}

uint32_t dvoc_protection_timed(dvoc_protection_state *state, const dvoc_protection_limits *limits,
                               dvoc_vec e, dvoc_real omega_offset)
{
    const uint32_t voltage = watch_band(&state->e_outside, &limits->e_squared, dvoc_norm2(e),
                                        DVOC_FAULT_AC_UNDER_VOLTAGE, DVOC_FAULT_AC_OVER_VOLTAGE);
    const uint32_t frequency =
        watch_band(&state->omega_outside, &limits->omega_offset, omega_offset,
                   DVOC_FAULT_UNDER_FREQUENCY, DVOC_FAULT_OVER_FREQUENCY);
    return voltage ? voltage : frequency;
}
