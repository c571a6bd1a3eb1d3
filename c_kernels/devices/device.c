#include "device.h"

#include "device_math.h"

plant_vec device_start(const device_model *model, const device_phasors *at, device_state *state)
{
    const device_settings *own = &model->settings;
    switch (model->kind) {
    case DEVICE_DC_LINK: return device_dc_link_start(&own->dc_link, at, &state->dc_link);
    case DEVICE_GENERATOR: return device_generator_start(&own->generator, at, &state->generator);
    case DEVICE_MOTOR: return device_motor_start(&own->motor, at, &state->motor);
    case DEVICE_POWER_LOAD:
        return device_power_load_start(&own->power_load, at, &state->power_load);
    case DEVICE_RECTIFIER: return device_rectifier_start(&own->rectifier, at, &state->rectifier);
    default: return vec(0, 0); /* a core is linear in a steady state */
    }
}

__attribute__((noinline)) void device_step(const device_model *model, device_port *port,
                                           device_state *state)
{
    const device_settings *own = &model->settings;
    switch (model->kind) {
    case DEVICE_CORE: device_core_step(&own->core, port, &state->core); break;
    case DEVICE_DC_LINK: device_dc_link_step(&own->dc_link, port, &state->dc_link); break;
    case DEVICE_GENERATOR: device_generator_step(&own->generator, port, &state->generator); break;
    case DEVICE_MOTOR: device_motor_step(&own->motor, port, &state->motor); break;
    case DEVICE_POWER_LOAD:
        device_power_load_step(&own->power_load, port, &state->power_load);
        break;
    case DEVICE_RECTIFIER: device_rectifier_step(&own->rectifier, port, &state->rectifier); break;
    }
}

static void turn_axes(double *axes, double angle)
{
    const plant_vec turned = vec_mul(vector_of(axes), vec_unit(angle));
    axes[0] = turned.re;
    axes[1] = turned.im;
}

void device_turn(const device_model *model, double angle, device_state *state)
{
    switch (model->kind) {
    case DEVICE_GENERATOR: state->generator.angle += angle; break;
    case DEVICE_MOTOR: state->motor.flux = vec_mul(state->motor.flux, vec_unit(angle)); break;
    case DEVICE_POWER_LOAD:
        turn_axes(state->power_load.wave, angle);
        turn_axes(state->power_load.quadrature, angle);
        break;
    }
}
