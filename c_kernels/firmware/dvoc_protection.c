#include "dvoc_protection.h"

#include "dvoc_math.h"

/* No sensor reads 1000 pu. NaN fails every comparison, and so it fails the one with this. */
#define PLAUSIBLE_SQUARES 1e6f

static dvoc_real squares(dvoc_abc x) { return x.a * x.a + x.b * x.b + x.c * x.c; }
static dvoc_real wire_sum(dvoc_abc x) { return dvoc_abs(x.a + x.b + x.c); }

/* Each line takes precedence over those before it. */
dvoc_word dvoc_protection_instant(const dvoc_protection_limits *limits, const dvoc_samples *samples,
                                  dvoc_vec s_ref)
{
    const dvoc_abc e = samples->e, i = samples->i, ig = samples->ig;
    const dvoc_real vdc = samples->vdc;
    const dvoc_real peak2 = dvoc_max(i.a * i.a, dvoc_max(i.b * i.b, i.c * i.c));
    const dvoc_real all = (squares(e) + squares(i)) + (squares(ig) + vdc * vdc);

    dvoc_word fault = dvoc_pick_word(vdc <= limits->vdc_min, DVOC_FAULT_DC_UNDER_VOLTAGE, 0);
    fault = dvoc_pick_word(vdc > limits->vdc_max, DVOC_FAULT_DC_OVER_VOLTAGE, fault);
    if (dvoc_any(limits->sum_max > 0.0f)) {
        const dvoc_real sum = dvoc_max(wire_sum(e), dvoc_max(wire_sum(i), wire_sum(ig)));
        fault = dvoc_pick_word(sum > limits->sum_max, DVOC_FAULT_SENSOR, fault);
    }
    fault = dvoc_pick_word(peak2 > limits->i_max * limits->i_max, DVOC_FAULT_OVER_CURRENT, fault);
    fault =
        dvoc_pick_word(dvoc_norm2(s_ref) < PLAUSIBLE_SQUARES, fault, DVOC_FAULT_INVALID_SET_POINT);
    return dvoc_pick_word(all < PLAUSIBLE_SQUARES, fault, DVOC_FAULT_INVALID_SAMPLE);
}

static dvoc_word watch_band(dvoc_word *outside, const dvoc_band *band, dvoc_real x,
                            uint32_t too_low, uint32_t too_high)
{
    *outside = dvoc_pick_word((x >= band->low) & (x <= band->high), 0, *outside + 1);
    return dvoc_pick_word(*outside > band->samples,
                          dvoc_pick_word(x < band->low, too_low, too_high), 0);
}

dvoc_word dvoc_protection_timed(dvoc_protection_state *state, const dvoc_protection_limits *limits,
                                dvoc_vec e, dvoc_real omega_offset)
{
    const dvoc_word voltage = watch_band(&state->e_outside, &limits->e_squared, dvoc_norm2(e),
                                         DVOC_FAULT_AC_UNDER_VOLTAGE, DVOC_FAULT_AC_OVER_VOLTAGE);
    const dvoc_word frequency =
        watch_band(&state->omega_outside, &limits->omega_offset, omega_offset,
                   DVOC_FAULT_UNDER_FREQUENCY, DVOC_FAULT_OVER_FREQUENCY);
    return dvoc_pick_word(voltage != 0, voltage, frequency);
}
