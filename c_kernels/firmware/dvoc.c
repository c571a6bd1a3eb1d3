#include "dvoc.h"

#include "dvoc_control.h"
#include "dvoc_math.h"
#include "dvoc_start_up.h"

static void give_no_voltage(dvoc_output *output)
{
    output->duty.a = output->duty.b = output->duty.c = 0.5f;
    output->rho = 1.0f;
}

void dvoc_init(dvoc_state *state)
{
    static const dvoc_lcl dead = {{0.0f, 0.0f}, {0.0f, 0.0f}, {0.0f, 0.0f}};
    dvoc_supervisor_state *supervisor = &state->supervisor;

    dvoc_control_reset(state, &dead);
    dvoc_stages_reset(&state->stages);
    dvoc_calibration_init(&state->calibration);
    state->service.inside = 0;
    dvoc_fitted_ripple_init(&state->fitted_ripple);
    dvoc_contactors_init(&state->contactors);
    dvoc_resync_init(&state->resync);
    dvoc_dc_limit_init(&state->dc_limit);
    state->oscillator.theta = 0;
    state->oscillator.e_offset = state->oscillator.omega_offset = 0.0f;
    supervisor->mode = DVOC_MODE_STOPPED;
    supervisor->fault = DVOC_FAULT_NONE;
    supervisor->bus = DVOC_BUS_UNMATCHED;
    supervisor->elapsed = supervisor->held = 0;
}

/* Give the coils. It is the last part of a step, so that a trip opens them in the same sample. */
static void work_switches(dvoc_state *state, const dvoc_settings *settings, const dvoc_input *input,
                          dvoc_output *output)
{
    const uint32_t mode = state->supervisor.mode;
    if (dvoc_on(settings->contactors.fitted)) {
        output->commands = settings->contactors.fitted;
        output->close = dvoc_contactors_coils(&state->contactors, &settings->contactors, mode);
    }
    if (!dvoc_on(settings->resync.cycle_samples)) return;

    const int closed = (input->closed & DVOC_SWITCH_BREAKER) != 0;
    output->commands |= DVOC_SWITCH_BREAKER;
    if (dvoc_resync_obey(&state->resync, mode, input->command, closed))
        output->close |= DVOC_SWITCH_BREAKER;
    if (mode != DVOC_MODE_RUNNING || !dvoc_resync_busy(&state->resync)) return;

    dvoc_resync_sum(&state->resync, &input->v_far, &input->v_near, output->omega_offset);
    /* The timed trips are busy early in their cycle, so this takes the end of it. */
    const dvoc_word left = settings->resync.cycle_samples - state->stages.samples;
    if (left > DVOC_RESYNC_PARTS) return;
    const dvoc_real withheld =
        state->power_limit.shift + 1e-4f * dvoc_from_word(state->dc_limit.withheld);
    dvoc_resync_part(&state->resync, &settings->resync, DVOC_RESYNC_PARTS - left, output->rho,
                     withheld);
}

/* `samples` takes the place of the input's. */
DVOC_APART DVOC_INLINE_ALL
static void step_in_mode(dvoc_state *state, const dvoc_settings *settings, const dvoc_input *input,
                         const dvoc_samples *samples, dvoc_output *output)
{
    dvoc_supervisor_state *supervisor = &state->supervisor;
    uint32_t fault = DVOC_FAULT_NONE, contactor = DVOC_FAULT_NONE;
    int gates;
    dvoc_lcl x;

    if (dvoc_on(settings->contactors.fitted))
        contactor = dvoc_contactors_watch(&state->contactors, &settings->contactors, input->closed);
    if (supervisor->mode == DVOC_MODE_RUNNING) {
        fault = dvoc_control_steer(state, settings, samples, input->s_ref, &x, output);
        if (contactor != DVOC_FAULT_NONE) fault = contactor;
        gates = fault == DVOC_FAULT_NONE;
    } else {
        x = dvoc_start_up(state, settings, input, samples, contactor, output);
        gates = dvoc_switching(supervisor->mode);
    }
    if (gates) fault = dvoc_control_regulate(state, settings, &x, samples->vdc, output);

    if (fault != DVOC_FAULT_NONE || input->command == DVOC_COMMAND_STOP) {
        dvoc_supervisor_step(supervisor, &settings->supervisor, input->command, fault,
                             DVOC_BUS_UNMATCHED);
        gates = 0;
    }
    if (!gates) give_no_voltage(output);
    output->gates = (uint32_t)gates;
    output->mode = supervisor->mode;
    output->fault = supervisor->fault;
    output->omega_offset = state->oscillator.omega_offset;
    output->close = output->commands = 0;
    if (dvoc_on(settings->contactors.fitted) || dvoc_on(settings->resync.cycle_samples))
        work_switches(state, settings, input, output);
}

DVOC_APART
static void step_without_ripple(dvoc_state *state, const dvoc_settings *settings,
                                const dvoc_input *input, dvoc_output *output)
{
    const dvoc_real vdc = input->samples.vdc;
    const dvoc_samples smooth = dvoc_fitted_ripple_remove(&state->fitted_ripple, &input->samples);
    step_in_mode(state, settings, input, &smooth, output);

    const dvoc_abc duty = output->gates ? state->fitted_ripple.pulses : output->duty;
    dvoc_fitted_ripple_step(&state->fitted_ripple, &settings->fitted_ripple, duty,
                            output->gates ? vdc : 0.0f);
}

void dvoc_step(dvoc_state *state, const dvoc_settings *settings, const dvoc_input *input,
               dvoc_output *output)
{
    if (settings->fitted_ripple.on)
        step_without_ripple(state, settings, input, output);
    else
        step_in_mode(state, settings, input, &input->samples, output);
}
