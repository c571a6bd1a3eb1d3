#include "dvoc_protection.h"

#include "dvoc_math.h"

static dvoc_real squares(dvoc_abc x) { return x.a * x.a + x.b * x.b + x.c * x.c; }

/* NaN fails every comparison, so it is not plausible either. */
static int plausible(dvoc_real sum_of_squares)
{
    return dvoc_all(sum_of_squares < DVOC_PLAUSIBLE_SQUARES);
}

static int above(dvoc_real x, dvoc_real limit) { return dvoc_any(x > limit); }
static int at_most(dvoc_real x, dvoc_real limit) { return dvoc_any(x <= limit); }

static int any_phase_above(dvoc_abc x, dvoc_real limit)
{
    return above(dvoc_abs(x.a), limit) || above(dvoc_abs(x.b), limit) ||
           above(dvoc_abs(x.c), limit);
}

static dvoc_real wire_sum(dvoc_abc x) { return dvoc_abs(x.a + x.b + x.c); }

/* In a close fault the capacitor drives the grid current past its sensors' range. A sensor that
 * clips reads too little, so the sum has the other sign. One that fails to a rail has the same.
 */
static dvoc_real unclipped_wire_sum(dvoc_abc x, dvoc_real clips_above)
{
    const dvoc_real sum = x.a + x.b + x.c;
    const dvoc_real highest = dvoc_max(x.a, dvoc_max(x.b, x.c));
    const dvoc_real lowest = dvoc_max(-x.a, dvoc_max(-x.b, -x.c));
    const dvoc_real opposed = dvoc_pick(sum > 0.0f, lowest, highest);
    return dvoc_pick(opposed > clips_above, sum - sum, dvoc_abs(sum));
}

static dvoc_real largest_wire_sum(const dvoc_samples *samples, dvoc_real i_max)
{
    const dvoc_real of_the_grid = unclipped_wire_sum(samples->ig, i_max);
    return dvoc_max(wire_sum(samples->e), dvoc_max(wire_sum(samples->i), of_the_grid));
}

uint32_t dvoc_protection_instant(const dvoc_protection_limits *limits, const dvoc_samples *samples,
                                 dvoc_vec s_ref)
{
    const dvoc_real vdc = samples->vdc;
    const dvoc_real all_squares =
        (squares(samples->e) + squares(samples->i)) + (squares(samples->ig) + vdc * vdc);

    if (!plausible(all_squares)) return DVOC_FAULT_INVALID_SAMPLE;
    if (!plausible(dvoc_norm2(s_ref))) return DVOC_FAULT_INVALID_SET_POINT;
    if (any_phase_above(samples->i, limits->i_max)) return DVOC_FAULT_OVER_CURRENT;
    if (dvoc_on(limits->sum_max) &&
        above(largest_wire_sum(samples, limits->i_max), limits->sum_max))
        return DVOC_FAULT_SENSOR;
    if (above(vdc, limits->vdc_max)) return DVOC_FAULT_DC_OVER_VOLTAGE;
    if (at_most(vdc, limits->vdc_min)) return DVOC_FAULT_DC_UNDER_VOLTAGE;
    return DVOC_FAULT_NONE;
}

/* One more sample outside the band, or none if x is back inside. */
static dvoc_word count_outside(dvoc_word count, const dvoc_band *band, dvoc_real x)
{
    return dvoc_pick_word((x >= band->low) & (x <= band->high), 0, count + 1);
}

static int too_long(dvoc_word count, const dvoc_band *band)
{
    return dvoc_any(count > band->samples);
}

uint32_t dvoc_protection_timed(dvoc_protection_state *state, const dvoc_protection_limits *limits,
                               dvoc_vec e, dvoc_real omega_offset)
{
    const dvoc_band *voltage = &limits->e_squared, *frequency = &limits->omega_offset;
    const dvoc_real e_squared = dvoc_norm2(e);
    state->e_outside = count_outside(state->e_outside, voltage, e_squared);
    state->omega_outside = count_outside(state->omega_outside, frequency, omega_offset);

    if (too_long(state->e_outside, voltage)) {
        if (above(voltage->low, e_squared)) return DVOC_FAULT_AC_UNDER_VOLTAGE;
        return DVOC_FAULT_AC_OVER_VOLTAGE;
    }
    if (too_long(state->omega_outside, frequency)) {
        if (above(frequency->low, omega_offset)) return DVOC_FAULT_UNDER_FREQUENCY;
        return DVOC_FAULT_OVER_FREQUENCY;
    }
    return DVOC_FAULT_NONE;
}
