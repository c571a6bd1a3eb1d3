#include "dvoc.h"

#include "dvoc_control.h"
#include "dvoc_frames.h"
#include "dvoc_math.h"
#include "dvoc_modulator.h"

static int switching(uint32_t mode)
{
    return mode == DVOC_MODE_RUNNING || mode == DVOC_MODE_SOFT_START;
}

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
    state->oscillator.theta = 0;
    state->oscillator.e_offset = state->oscillator.omega_offset = 0.0f;
    supervisor->mode = DVOC_MODE_STOPPED;
    supervisor->fault = DVOC_FAULT_NONE;
    supervisor->bus = DVOC_BUS_UNMATCHED;
    supervisor->elapsed = supervisor->held = 0;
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
    const dvoc_lcl raw = {dvoc_clarke(samples->i), dvoc_clarke(samples->e),
                          dvoc_clarke(samples->ig)};
    dvoc_calibration_step(&state->calibration, &settings->calibration, &raw);
    return state->calibration.valid != 0;
}

/* The delay before entering service counts from the command to start. */
static int may_enter_service(dvoc_state *state, const dvoc_settings *settings, const dvoc_lcl *x)
{
    if (state->supervisor.mode != DVOC_MODE_SYNCHRONISING) {
        dvoc_stages_reset(&state->stages);
        state->service.inside = 0;
        return 0;
    }
    if (settings->service.v_squared.samples == 0) return 1;
    dvoc_stages_step(&state->stages, &settings->stages, x, state->oscillator.omega_offset);
    return dvoc_service_permits(&state->service, &settings->service, &state->stages);
}

/* A sample with the gates off. Returns what the bus is. */
static uint32_t follow_bus(dvoc_state *state, const dvoc_settings *settings,
                           const dvoc_samples *samples, const dvoc_lcl *x)
{
    const uint32_t matched = dvoc_pll_step(&state->oscillator, &settings->pll, x->e);
    const int calibrated = calibrate(state, settings, samples);
    const int permitted = may_enter_service(state, settings, x);
    const dvoc_real e2 = dvoc_norm2(x->e);
    const int live = e2 > settings->live_bus * settings->live_bus;

    if (live && !permitted) return DVOC_BUS_BARRED;
    if (!calibrated) return DVOC_BUS_UNMATCHED;
    if (e2 < settings->dead_bus * settings->dead_bus) return DVOC_BUS_DEAD;
    if (live && matched) return DVOC_BUS_MATCHED;
    return DVOC_BUS_UNMATCHED;
}

/* The gates come on. On a live bus the power ramps up. */
static void begin_switching(dvoc_state *state, const dvoc_settings *settings)
{
    dvoc_calibration_restart(&state->calibration);
    if (state->supervisor.mode == DVOC_MODE_RUNNING)
        state->service.ramp_left = settings->service.ramp_samples;
}

/* Nominal frequency, and a voltage that rises in a straight line from 0.05 to 1. */
static void ramp_up(dvoc_state *state, const dvoc_settings *settings)
{
    const dvoc_real done =
        (dvoc_real)(state->supervisor.elapsed + 1) / (dvoc_real)settings->supervisor.ramp_samples;
    state->oscillator.omega_offset = 0.0f;
    state->oscillator.theta += settings->oscillator.sample.nominal;
    state->oscillator.e_offset = 0.95f * (dvoc_min(done, 1.0f) - 1.0f);
}

/* In any mode but running, this takes the place of dvoc_control_steer. Returns the filter's state.
 */
DVOC_APART
static dvoc_lcl start_up(dvoc_state *state, const dvoc_settings *settings, const dvoc_input *input,
                         dvoc_output *output)
{
    const dvoc_samples *samples = &input->samples;
    const uint32_t mode = state->supervisor.mode;
    const uint32_t fault = dvoc_protection_instant(&settings->protection, samples, input->s_ref);
    uint32_t bus = DVOC_BUS_UNMATCHED;
    const dvoc_lcl x = dvoc_control_sense(state, settings, samples);
    dvoc_control_begin(state, output);

    if (fault != DVOC_FAULT_NONE) {
        dvoc_control_coast(state, settings);
    } else if (mode == DVOC_MODE_SOFT_START) {
        ramp_up(state, settings);
        dvoc_stages_reset(&state->stages); /* the dead bus was no under-voltage */
    } else {
        bus = follow_bus(state, settings, samples, &x);
        /* Synchronising follows a stop, in which the loops were cleared. */
        if (mode == DVOC_MODE_SYNCHRONISING)
            dvoc_predictor_reset(&state->predictor, &x);
        else
            dvoc_control_reset(state, &x);
    }

    dvoc_supervisor_step(&state->supervisor, &settings->supervisor, input->command, fault, bus);
    if (switching(state->supervisor.mode) && !switching(mode)) begin_switching(state, settings);
    return x;
}

DVOC_APART DVOC_INLINE_ALL
static void step_in_mode(dvoc_state *state, const dvoc_settings *settings, const dvoc_input *input,
                         dvoc_output *output)
{
    dvoc_supervisor_state *supervisor = &state->supervisor;
    uint32_t fault = DVOC_FAULT_NONE;
    int gates;
    dvoc_lcl x;

    if (supervisor->mode == DVOC_MODE_RUNNING) {
        fault = dvoc_control_steer(state, settings, &input->samples, input->s_ref, &x, output);
        gates = fault == DVOC_FAULT_NONE;
    } else {
        x = start_up(state, settings, input, output);
        gates = switching(supervisor->mode);
    }
    if (gates) fault = dvoc_control_regulate(state, settings, &x, input->samples.vdc, output);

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
}

DVOC_APART
static void step_without_ripple(dvoc_state *state, const dvoc_settings *settings,
                                const dvoc_input *input, dvoc_output *output)
{
    const dvoc_real vdc = input->samples.vdc;
    dvoc_input smooth = *input;
    smooth.samples = dvoc_fitted_ripple_remove(&state->fitted_ripple, &input->samples);
    step_in_mode(state, settings, &smooth, output);

    /* The legs' real pulses are those from before the dead time was made up for. */
    dvoc_abc duty = output->duty;
    if (output->gates && settings->predictive)
        duty = dvoc_modulator_duties(state->predictor.u_held, vdc);
    dvoc_fitted_ripple_step(&state->fitted_ripple, &settings->fitted_ripple, duty,
                            output->gates ? vdc : 0.0f);
}

void dvoc_step(dvoc_state *state, const dvoc_settings *settings, const dvoc_input *input,
               dvoc_output *output)
{
    if (settings->fitted_ripple.on)
        step_without_ripple(state, settings, input, output);
    else
        step_in_mode(state, settings, input, output);
}
