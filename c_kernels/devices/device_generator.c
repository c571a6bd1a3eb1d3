#include "device_generator.h"

#include "device_math.h"

#define LEAST_SPEED 0.1 /* below this, the engine's torque rises no further */
#define LIVE_BUS 0.8    /* the synchroniser follows no lower voltage */

static double wanted_field(const device_generator *g, double v_ref, plant_vec v)
{
    return g->field_ref + g->voltage_gain * (v_ref - vec_abs(v));
}

static double speed_error(const device_generator *g, double speed, double p)
{
    return 1 - speed - g->droop * (p - g->p_ref);
}

static plant_vec subtransient_flux(const device_generator *g, double flux, double damper_d,
                                   double damper_q)
{
    const double share = (g->x_2 - g->x_l) / (g->x_1 - g->x_l);
    return vec(share * flux + (1 - share) * damper_d, damper_q);
}

static double giving(double x, double low, double high, double give)
{
    return (1 - give) * clipped(x, low, high) + give * x;
}

plant_vec device_generator_start(const device_generator *g, const device_phasors *at,
                                 device_generator_state *state)
{
    const plant_vec out = vec_scale(-1, at->i);
    const plant_vec on_q = vec_add(at->v, vec_mul(vec(g->r, at->omega * g->x_q), out));
    state->angle = atan2(-on_q.re, on_q.im);
    const plant_vec i = vec_mul(out, vec_unit(-state->angle));
    state->speed = at->omega;
    state->lag = 0;
    state->field = vec_abs(on_q) / at->omega + (g->x_d - g->x_q) * i.re;
    state->flux = state->field - (g->x_d - g->x_1) * i.re;
    state->damper_d = state->flux - (g->x_1 - g->x_l) * i.re;
    state->damper_q = -(g->x_q - g->x_2) * i.im;

    const double p = vec_dot(at->v, out), error = speed_error(g, at->omega, p);
    state->power = p + g->r * vec_dot(i, i);
    state->throttle = state->power + g->gain * (error - 1 + at->omega);
    const double power = giving(state->power + error / g->droop, g->p_min, g->p_max, at->give);
    const double field = giving(wanted_field(g, g->v_ref, at->v), 0, g->field_max, at->give);
    return vec(state->power - power, (field - state->field) / g->x_d);
}

/* The share of the way to its input that a lag covers in a sample. */
static double lag_share(double h, double time) { return h / (time + h / 2); }

/* Returns the governor's error over one sample. */
static double synchronise(const device_generator *g, plant_vec v, plant_vec beyond, double h,
                          device_generator_state *state)
{
    const plant_vec behind = vec_mul(beyond, vec_conj(v));
    const double lag = atan2(behind.im, behind.re), before = state->lag;
    state->lag = lag;
    return remainder(lag - before, 2 * PLANT_PI) + h * lag / (2 * g->t_reset);
}

static void regulate(const device_generator *g, const device_port *port,
                     device_generator_state *state)
{
    const plant_vec v = vector_of(port->v), beyond = vector_of(port->beyond);
    const double h = port->h, p = -vec_dot(v, vector_of(port->i)), followed = vec_abs(beyond);
    const int follows = followed > LIVE_BUS;
    const double error = follows ? synchronise(g, v, beyond, h, state)
                                 : h * speed_error(g, state->speed, p);
    if (!follows) state->lag = 0;

    const double wanted = state->throttle + g->gain * (1 - state->speed);
    const double given = clipped(wanted, g->p_min, g->p_max);
    state->throttle += (g->gain * error + h * (given - wanted)) / g->t_reset;
    state->power += lag_share(h, g->t_engine) * (given - state->power);
    const double field = clipped(wanted_field(g, follows ? followed : g->v_ref, v), 0, g->field_max);
    state->field += lag_share(h, g->t_exciter) * (field - state->field);
}

void device_generator_step(const device_generator *g, device_port *port,
                           device_generator_state *state)
{
    const double h = port->h, x_1l = g->x_1 - g->x_l;
    const plant_vec axis = vec_unit(state->angle);
    const plant_vec i = vec_mul(vec_scale(-1, vector_of(port->i)), vec_conj(axis));

    const double unsettled = state->flux - state->damper_d - x_1l * i.re;
    const double reaction = i.re + (g->x_1 - g->x_2) / (x_1l * x_1l) * unsettled;
    const double flux = h / g->t_1 * (state->field - state->flux - (g->x_d - g->x_1) * reaction);
    const double damper_d = lag_share(h, g->t_2) * unsettled;
    const double damper_q = lag_share(h, g->t_q) * (-state->damper_q - (g->x_q - g->x_2) * i.im);
    const plant_vec change = subtransient_flux(g, flux, damper_d, damper_q);
    state->flux += flux;
    state->damper_d += damper_d;
    state->damper_q += damper_q;
    const plant_vec psi = subtransient_flux(g, state->flux, state->damper_d, state->damper_q);

    const double torque = vec_mul(vec_conj(vec_add_scaled(psi, -0.5, change)), i).im;
    state->speed += h / g->inertia * (state->power / greater(state->speed, LEAST_SPEED) - torque);
    state->speed = greater(state->speed, 0);
    state->angle += h * state->speed - (state->angle > 2 * PLANT_PI ? 2 * PLANT_PI : 0);
    regulate(g, port, state);

    const plant_vec turning = vec(0, state->speed);
    const plant_vec emf = vec_mul(axis, vec_add_scaled(vec_mul(turning, psi), 1 / h, change));
    set_emf(port, emf, vec_mul(turning, emf));
}
