#include "dvoc_pll.h"

#include "dvoc_frames.h"
#include "dvoc_math.h"

dvoc_word dvoc_pll_step(dvoc_oscillator_state *state, const dvoc_pll_gains *gains, dvoc_vec e)
{
    const dvoc_vec e_dq = dvoc_park(e, dvoc_axis(state->theta));
    const dvoc_real magnitude = DVOC_SQRT(dvoc_norm2(e)), e_ref = 1.0f + state->e_offset;
    const dvoc_vec mismatch = dvoc_vector(e_dq.re - e_ref, e_dq.im);
    /* The floor keeps noise on a dead bus from steering the frequency. */
    const dvoc_real error = e_dq.im / dvoc_max(magnitude, 0.5f);

    state->omega_offset = dvoc_clamp(state->omega_offset + gains->ki * error, -0.25f, 0.25f);
    state->theta += dvoc_phase_advance(
        gains->sample, dvoc_clamp(state->omega_offset + gains->kp * error, -0.5f, 0.5f));
    state->e_offset =
        dvoc_clamp(state->e_offset + gains->follow * (magnitude - e_ref), -0.95f, 1.0f);
    return dvoc_norm2(mismatch) < gains->tolerance * gains->tolerance;
}
