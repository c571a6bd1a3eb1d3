#include "device_rectifier.h"

#include "device_math.h"

enum { RECTIFIER_SWEEPS = 40, FIT_CYCLES = 60, FIT_STEPS = 240 };

plant_vec device_rectifier_start(const device_rectifier *rectifier, const device_phasors *at,
                                 device_rectifier_state *state)
{
    const double behind = rectifier->ratio * rectifier->ratio / rectifier->g;
    const plant_vec i = vec_div(at->v, vec(rectifier->r + behind, at->omega * rectifier->l));
    state->rail = vec_abs(i) * behind / rectifier->ratio;
    return vec_sub(at->i, i);
}

static double current_ahead(const device_port *port, int n)
{
    double current = port->ahead[n];
    for (int k = 0; k < port->channels; k++) current += port->gain[n][k] * port->emf[k];
    return current;
}

static void settle_legs(device_port *port, double rail)
{
    double change = 1;
    for (int sweep = 0; sweep < RECTIFIER_SWEEPS && change > 1e-10; sweep++) {
        change = 0;
        for (int n = 0; n < port->channels; n++) {
            /* With no loop through a leg, only rounding is left of its gain. */
            const double own = port->gain[n][n];
            const double wanted = own < -1e-9 ? port->emf[n] - current_ahead(port, n) / own : 0;
            change += fabs(clipped(wanted, -rail, rail) - port->emf[n]);
            port->emf[n] = clipped(wanted, -rail, rail);
        }
    }
}

static void settle_mean(device_port *port, double size)
{
    const plant_vec ahead = vector_of(port->ahead);
    const double share = lesser(size / (vec_abs(ahead) + 1e-30), -1 / port->gain[0][0]);
    set_emf(port, vec_scale(share, ahead), vec(0, 0));
}

void device_rectifier_step(const device_rectifier *rectifier, device_port *port,
                           device_rectifier_state *state)
{
    const int count = port->channels, mean = count == 2;
    const double per_c = port->h / rectifier->c;
    double charging = mean ? rectifier->ratio * vec_abs(vector_of(port->i)) : 0;
    for (int n = 0; n < count && !mean; n++) charging += 2 * fabs(port->i[n]) / count;
    const double rail =
        greater(state->rail + per_c / 2 * (charging - rectifier->g * state->rail), 1e-9);

    if (mean)
        settle_mean(port, rectifier->ratio * rail);
    else
        settle_legs(port, rail);
    charging = 0;
    for (int n = 0; n < count; n++)
        charging += port->emf[n] / rail * (port->i[n] + current_ahead(port, n)) / count;
    state->rail = greater(state->rail + per_c * (charging - rectifier->g * rail), 0);
}

/* Take it through one sample on a stiff source, from this angle on. */
static void step_on_source(const device_rectifier *rectifier, device_port *port, double angle,
                           device_rectifier_state *state)
{
    const double h = port->h, per_l = h / (rectifier->l + rectifier->r * h / 2);
    double next[DEVICE_CHANNELS];
    for (int n = 0; n < port->channels; n++) {
        const double v = cos(angle + h / 2 - 2 * PLANT_PI / 3 * n);
        port->ahead[n] = port->i[n] + per_l * (v - rectifier->r * port->i[n]);
        for (int k = 0; k < port->channels; k++)
            port->gain[n][k] = per_l * ((port->channels == 3) / 3.0 - (n == k));
    }
    device_rectifier_step(rectifier, port, state);
    for (int n = 0; n < port->channels; n++) next[n] = current_ahead(port, n);
    for (int n = 0; n < port->channels; n++) port->i[n] = next[n];
}

void device_rectifier_fit(device_rectifier *rectifier, int channels)
{
    device_port port = {.channels = channels, .h = 2 * PLANT_PI / FIT_STEPS};
    device_rectifier_state state = {channels == 3 ? 0.82 : 0.92};
    double squares = state.rail * state.rail;
    rectifier->g = 1 / squares;
    for (int cycle = 0; cycle < FIT_CYCLES; cycle++) {
        double loss = squares = 0;
        for (int step = 0; step < FIT_STEPS; step++) {
            step_on_source(rectifier, &port, step * port.h, &state);
            squares += state.rail * state.rail / FIT_STEPS;
            for (int n = 0; n < channels; n++)
                loss += rectifier->r * 2 * port.i[n] * port.i[n] / (channels * FIT_STEPS);
        }
        rectifier->g = (rectifier->g + greater(1 - loss, 0.5) / squares) / 2;
    }
    rectifier->ratio = (sqrt(1 - rectifier->l * rectifier->l) - rectifier->r) / sqrt(squares);
}
