#include "dvoc_start_up.h"

#include "dvoc_control.h"
#include "dvoc_frames.h"
#include "dvoc_math.h"

#define LEAST_VOLTAGE 0.05f
#define FILTER_TOLERANCE 0.1f /* of the distance from the filter's voltage to the bus's */

int dvoc_switching(uint32_t mode)
{
    return mode == DVOC_MODE_RUNNING || mode == DVOC_MODE_SOFT_START;
}

static int has_contactor(const dvoc_settings *settings, dvoc_word which)
{
    return (settings->contactors.fitted & which) != 0;
}

/* Whether the gates are on behind an open AC contactor. */
static int matching(const dvoc_state *state, const dvoc_settings *settings)
{
    return has_contactor(settings, DVOC_SWITCH_AC) && !state->contactors.joined &&
           state->supervisor.mode == DVOC_MODE_SOFT_START;
}

static int about_to_start(const dvoc_supervisor_state *supervisor)
{
    return supervisor->mode == DVOC_MODE_SYNCHRONISING && supervisor->held > 0 &&
           (supervisor->bus == DVOC_BUS_MATCHED || supervisor->bus == DVOC_BUS_DEAD);
}

/* Returns 1 if the sensors' offsets are known, or need not be. Just before a start it rests, so
 * that the sample in which the gates come on is not the longest.
 */
static int calibrate(dvoc_state *state, const dvoc_settings *settings, const dvoc_samples *samples)
{
    if (settings->calibration.samples == 0) return 1;
    if (about_to_start(&state->supervisor)) {
        dvoc_calibration_restart(&state->calibration);
        return 1;
    }
    dvoc_lcl raw = {dvoc_clarke(samples->i), dvoc_clarke(samples->e), dvoc_clarke(samples->ig)};
    /* An AC contactor leaves a charge on the capacitors, which hides their sensors' offsets. */
    if (has_contactor(settings, DVOC_SWITCH_AC) && state->contactors.energised)
        raw.e = state->calibration.offset.e;
    dvoc_calibration_step(&state->calibration, &settings->calibration, &raw);
    return state->calibration.valid != 0;
}

/* The delay before entering service counts from the command to start. */
static int may_enter_service(dvoc_state *state, const dvoc_settings *settings, const dvoc_lcl *x)
{
    const uint32_t mode = state->supervisor.mode;
    if (mode == DVOC_MODE_STOPPED || mode == DVOC_MODE_TRIPPED) {
        dvoc_stages_reset(&state->stages);
        state->service.inside = 0;
        return 0;
    }
    if (settings->service.v_squared.samples == 0) return 1;
    dvoc_stages_step(&state->stages, &settings->stages, x, state->oscillator.omega_offset);
    return dvoc_service_permits(&state->service, &settings->service, &state->stages);
}

/* Move the oscillator onto the bus, whose voltage is that of `x`. Returns what the bus is. */
static uint32_t follow_bus(dvoc_state *state, const dvoc_settings *settings, const dvoc_lcl *x)
{
    const uint32_t matched = dvoc_pll_step(&state->oscillator, &settings->pll, x->e);
    const int permitted = may_enter_service(state, settings, x);
    const dvoc_real e2 = dvoc_norm2(x->e);
    const int live = e2 > settings->live_bus * settings->live_bus;

    if (live && !permitted) return DVOC_BUS_BARRED;
    if (e2 < settings->dead_bus * settings->dead_bus) /* to energise it would make an island */
        return dvoc_on(settings->island.probe) ? DVOC_BUS_BARRED : DVOC_BUS_DEAD;
    if (live && matched) return DVOC_BUS_MATCHED;
    return DVOC_BUS_UNMATCHED;
}

static dvoc_lcl beyond_the_contactor(const dvoc_input *input)
{
    const dvoc_lcl bus = {{0.0f, 0.0f}, dvoc_clarke(input->v_ac), {0.0f, 0.0f}};
    return bus;
}

/* A sample with the gates off. Returns what the supervisor is to take the bus for. */
static uint32_t wait_with_gates_off(dvoc_state *state, const dvoc_settings *settings,
                                    const dvoc_input *input, const dvoc_samples *samples,
                                    const dvoc_lcl *x)
{
    const int apart = has_contactor(settings, DVOC_SWITCH_AC);
    const dvoc_lcl outside = apart ? beyond_the_contactor(input) : *x;
    const uint32_t bus = follow_bus(state, settings, &outside);
    const int calibrated = calibrate(state, settings, samples);

    /* Synchronising follows a stop, in which the loops were cleared. */
    if (state->supervisor.mode == DVOC_MODE_SYNCHRONISING)
        dvoc_predictor_reset(&state->predictor, x);
    else
        dvoc_control_reset(state, x);

    if (bus == DVOC_BUS_BARRED) return bus;
    if (dvoc_on(settings->contactors.fitted) &&
        !dvoc_contactors_ready(&state->contactors, &settings->contactors, input->closed))
        return DVOC_BUS_BARRED;
    if (!calibrated) return DVOC_BUS_UNMATCHED;
    return apart && bus == DVOC_BUS_MATCHED ? DVOC_BUS_DEAD : bus;
}

/* Raise the filter to the bus's voltage, and close the AC contactor. */
static void match_filter(dvoc_state *state, const dvoc_settings *settings, const dvoc_input *input,
                         const dvoc_lcl *x)
{
    dvoc_contactors_state *contactors = &state->contactors;
    const dvoc_lcl outside = beyond_the_contactor(input);
    const uint32_t bus = follow_bus(state, settings, &outside);

    if (contactors->coils & input->closed & DVOC_SWITCH_AC) {
        contactors->joined = 1;
        dvoc_supervisor_join(&state->supervisor);
        return;
    }
    contactors->ceiling = dvoc_min(contactors->ceiling + settings->contactors.rise, 2.0f);
    const int alike = contactors->ceiling >= 1.0f + state->oscillator.e_offset &&
                      dvoc_norm2(dvoc_sub(x->e, outside.e)) < FILTER_TOLERANCE * FILTER_TOLERANCE;
    const uint32_t seen = alike || bus == DVOC_BUS_BARRED ? bus : DVOC_BUS_UNMATCHED;
    dvoc_contactors_set(contactors, DVOC_SWITCH_AC,
                        dvoc_supervisor_match(&state->supervisor, &settings->supervisor, seen));
}

/* Nominal frequency, and a voltage that rises in a straight line from 0.05 to 1. */
static void ramp_up(dvoc_state *state, const dvoc_settings *settings)
{
    const dvoc_real done =
        (dvoc_real)(state->supervisor.elapsed + 1) / (dvoc_real)settings->supervisor.ramp_samples;
    state->oscillator.omega_offset = 0.0f;
    state->oscillator.theta += settings->oscillator.sample.nominal;
    state->oscillator.e_offset = 0.95f * (dvoc_min(done, 1.0f) - 1.0f);
    dvoc_stages_reset(&state->stages); /* the dead bus was no under-voltage */
}

/* The faults that trip at once, and then the precharge's. An empty link is none before that. */
static uint32_t fault_in_start_up(dvoc_state *state, const dvoc_settings *settings,
                                  const dvoc_input *input, const dvoc_samples *samples)
{
    const uint32_t mode = state->supervisor.mode;
    const uint32_t fault = dvoc_protection_instant(&settings->protection, samples, input->s_ref);
    if (!dvoc_on(settings->contactors.fitted)) return fault;

    const dvoc_vec v_ac = dvoc_clarke(input->v_ac);
    if (has_contactor(settings, DVOC_SWITCH_AC) && !(dvoc_norm2(v_ac) < DVOC_PLAUSIBLE_SQUARES))
        return DVOC_FAULT_INVALID_SAMPLE;
    const int cut_off = has_contactor(settings, DVOC_SWITCH_DC) && !dvoc_switching(mode) &&
                        !(state->contactors.coils & input->closed & DVOC_SWITCH_DC);
    const int excused = cut_off && fault == DVOC_FAULT_DC_UNDER_VOLTAGE;
    if (fault != DVOC_FAULT_NONE && !excused) return fault;
    if (mode != DVOC_MODE_SYNCHRONISING) return DVOC_FAULT_NONE;

    /* Behind an open contactor, the filter's charge is all that the diodes have. */
    const int apart = has_contactor(settings, DVOC_SWITCH_AC);
    const dvoc_vec feeding = apart ? dvoc_vector(0.0f, 0.0f) : dvoc_clarke(samples->e);
    return dvoc_contactors_precharge(&state->contactors, &settings->contactors, input->closed,
                                     samples->vdc, feeding);
}

/* With no droop yet, only a lower voltage can spare the link. */
static void spare_the_link_by_voltage(dvoc_state *state, const dvoc_settings *settings,
                                      const dvoc_lcl *x, dvoc_real vdc, dvoc_output *output)
{
    dvoc_dc_limit_state *limit = &state->dc_limit;
    const dvoc_dc_room room = dvoc_dc_limit_room(limit, &settings->dc_limit, x, vdc);
    if (state->supervisor.mode == DVOC_MODE_SOFT_START)
        dvoc_control_cut(output, room.cut);
    else
        limit->cut = 0.0f;
}

/* The droop begins at the oscillator's frequency. On a live bus the power ramps up. */
static void begin_running(dvoc_state *state, const dvoc_settings *settings, int on_a_live_bus)
{
    if (on_a_live_bus) state->service.ramp_left = settings->service.ramp_samples;
    if (dvoc_on(settings->dc_limit.gain))
        state->dc_limit.usual_high = state->dc_limit.usual_low =
            state->oscillator.omega_offset / settings->oscillator.kappa_1;
}

DVOC_APART
dvoc_lcl dvoc_start_up(dvoc_state *state, const dvoc_settings *settings, const dvoc_input *input,
                       const dvoc_samples *samples, uint32_t fault, dvoc_output *output)
{
    dvoc_supervisor_state *supervisor = &state->supervisor;
    const uint32_t mode = supervisor->mode;
    const int was_matching = matching(state, settings);
    const dvoc_lcl x = dvoc_control_sense(state, settings, samples);
    uint32_t bus = DVOC_BUS_UNMATCHED;
    dvoc_control_begin(state, output);
    if (fault == DVOC_FAULT_NONE) fault = fault_in_start_up(state, settings, input, samples);

    if (fault != DVOC_FAULT_NONE) {
        dvoc_control_coast(state, settings);
    } else {
        /* While the gates come on, and behind the contactor, it rests to keep the step short. */
        if (dvoc_on(settings->dc_limit.gain) && !was_matching && !about_to_start(supervisor))
            spare_the_link_by_voltage(state, settings, &x, samples->vdc, output);
        if (was_matching)
            match_filter(state, settings, input, &x);
        else if (mode == DVOC_MODE_SOFT_START)
            ramp_up(state, settings);
        else
            bus = wait_with_gates_off(state, settings, input, samples, &x);
    }
    if (!was_matching || fault != DVOC_FAULT_NONE)
        dvoc_supervisor_step(supervisor, &settings->supervisor, input->command, fault, bus);

    if (matching(state, settings)) {
        const dvoc_real ceiling = dvoc_max(state->contactors.ceiling, LEAST_VOLTAGE);
        output->e_offset = dvoc_min(output->e_offset, ceiling - 1.0f);
    }
    if (dvoc_switching(supervisor->mode) && !dvoc_switching(mode))
        dvoc_calibration_restart(&state->calibration);
    if (supervisor->mode == DVOC_MODE_RUNNING)
        begin_running(state, settings, was_matching || mode != DVOC_MODE_SOFT_START);
    return x;
}
