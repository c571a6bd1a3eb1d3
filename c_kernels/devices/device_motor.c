#include "device_motor.h"

#include "device_math.h"

#define LEAST_SLIP 1e-4

static double load_torque(const device_motor *motor, double speed)
{
    return motor->torque && motor->exponent ? motor->torque * pow(fabs(speed), motor->exponent)
                                            : motor->torque;
}

static double motor_torque(plant_vec flux, plant_vec i) { return vec_mul(vec_conj(flux), i).im; }

/* The steady flux for each per unit of current. `slip` is the rotor's own frequency. */
static plant_vec flux_per_current(const device_motor *motor, double slip)
{
    return vec_div(vec(motor->r_rotor, 0), vec(motor->r_rotor / motor->l_rotor, slip));
}

static plant_vec steady_current(const device_motor *motor, const device_phasors *at, double slip)
{
    const plant_vec a = vec(-motor->r_rotor / motor->l_rotor, at->omega - slip);
    const plant_vec behind = vec_mul(a, flux_per_current(motor, slip));
    return vec_div(at->v, vec_add(vec(motor->r, at->omega * motor->l), behind));
}

static int carries_its_load(const device_motor *motor, const device_phasors *at, double slip)
{
    const plant_vec i = steady_current(motor, at, slip);
    const double torque = motor_torque(vec_mul(flux_per_current(motor, slip), i), i);
    return torque > load_torque(motor, at->omega - slip);
}

plant_vec device_motor_start(const device_motor *motor, const device_phasors *at,
                             device_motor_state *state)
{
    double low = 0, slip = LEAST_SLIP;
    while (slip < at->omega && !carries_its_load(motor, at, slip)) {
        low = slip;
        slip = lesser(1.1 * slip, at->omega);
    }
    for (int halving = 0; halving < 48; halving++) {
        const double middle = (low + slip) / 2;
        *(carries_its_load(motor, at, middle) ? &slip : &low) = middle;
    }
    const plant_vec i = steady_current(motor, at, slip);
    const plant_vec flux = vec_mul(flux_per_current(motor, slip), i);
    state->flux = vec_mul(flux, vec_unit(-at->omega * at->h / 2));
    state->speed = at->omega - slip;
    return vec_sub(at->i, i);
}

static plant_vec half_step_of(const device_motor *motor, double speed, double h)
{
    return vec_scale(exp(-motor->r_rotor / motor->l_rotor * h / 2), vec_unit(speed * h / 2));
}

void device_motor_step(const device_motor *motor, device_port *port, device_motor_state *state)
{
    const double h = port->h;
    const plant_vec i = vector_of(port->i), added = vec_scale(motor->r_rotor * h / 2, i);
    const plant_vec flux =
        vec_add(vec_mul(half_step_of(motor, state->speed, h), state->flux), added);

    const double unloaded = state->speed + h * motor_torque(flux, i) / motor->inertia;
    const double braked = h * load_torque(motor, state->speed) / motor->inertia;
    state->speed = unloaded - clipped(unloaded, -braked, braked);
    state->flux = vec_mul(half_step_of(motor, state->speed, h), vec_add(flux, added));

    const plant_vec a = vec(-motor->r_rotor / motor->l_rotor, state->speed);
    const plant_vec emf = vec_mul(a, flux);
    set_emf(port, emf, vec_mul(a, vec_add_scaled(emf, motor->r_rotor, i)));
}
