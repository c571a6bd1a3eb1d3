#include "device_dc_link.h"

#include "device_math.h"

/* The source near some point: it would give `current` there, and `g` less for each volt more. */
typedef struct { double current, g; } dc_tangent;

double device_dc_link_open_circuit(const device_dc_link *link, double soc)
{
    if (!link->points) return link->voltage;
    int n = 1;
    while (n < link->points - 1 && link->socs[n] < soc) n++;
    const double share = (soc - link->socs[n - 1]) / (link->socs[n] - link->socs[n - 1]);
    const double rise = link->ratios[n] - link->ratios[n - 1];
    return link->voltage * (link->ratios[n - 1] + clipped(share, 0, 1) * rise);
}

static dc_tangent source_at(const device_dc_link *link, const device_dc_link_state *state)
{
    const double r = link->r + (link->path == DEVICE_PATH_PRECHARGE ? link->r_precharge : 0);
    const double open = device_dc_link_open_circuit(link, state->soc);
    if (!link->thermal) return (dc_tangent){(open - state->polarisation - state->vdc) / r, 1 / r};
    const double array = lesser(state->vdc + r * state->idc, open + link->thermal);
    const double diode = link->short_circuit * exp((array - open) / link->thermal);
    const double g = diode / link->thermal,
                 current = link->short_circuit * link->availability - diode;
    return (dc_tangent){(current + g * (array - state->vdc)) / (1 + g * r), g / (1 + g * r)};
}

static double within_limits(const device_dc_link *link, double soc, double current)
{
    if (link->path == DEVICE_PATH_OPEN) return 0;
    const double share = link->thermal ? 1 : link->availability;
    return clipped(current, soc < 1 ? -share * link->charge_max : 0,
                  soc > 0 ? share * link->discharge_max : 0);
}

double device_dc_link_power(const device_dc_link *link, double vdc, device_dc_link_state *state)
{
    *state = (device_dc_link_state){.vdc = vdc, .soc = state->soc};
    for (int round = 0; round < (link->thermal && link->r ? 20 : 1); round++) {
        const dc_tangent source = source_at(link, state);
        const double current = source.current / (1 + source.g * link->r_polarisation);
        state->idc = within_limits(link, state->soc, current);
    }
    state->polarisation = link->r_polarisation * state->idc;
    const double g = link->g_bleeder + (vdc > link->chopper_level ? link->g_chopper : 0);
    return vdc * (state->idc - g * vdc);
}

/* The highest voltage at which the powers balance is the stable one. */
plant_vec device_dc_link_start(const device_dc_link *link, const device_phasors *at,
                               device_dc_link_state *state)
{
    const double power = vec_dot(at->v, at->i) + 1e-12,
                 open = device_dc_link_open_circuit(link, state->soc);
    double high = 2 * open, low = high, most = -INFINITY;
    const double least = device_dc_link_power(link, high, state);
    if (least >= power) return vec(power - least, 0);
    for (int n = 400; n > 0 && most < power; n--) {
        high = low;
        low = open * n / 200;
        most = greater(most, device_dc_link_power(link, low, state));
    }
    for (int halving = 0; halving < 50; halving++) {
        const double middle = (low + high) / 2;
        *(device_dc_link_power(link, middle, state) >= power ? &low : &high) = middle;
    }
    device_dc_link_power(link, low, state);
    return vec(greater(power - most, 0), 0);
}

void device_dc_link_step(const device_dc_link *link, device_port *port,
                         device_dc_link_state *state)
{
    const double per_c = port->h / link->c, before = state->vdc;
    const double drawn = port->i[0] + link->g_bleeder * before;
    const dc_tangent source = source_at(link, state);
    const double decay = source.g * per_c, mean = decay > 1e-9 ? -expm1(-decay) / decay : 1;
    state->idc = within_limits(link, state->soc, drawn + (source.current - drawn) * mean);

    const double unchopped = before + per_c * (state->idc - drawn);
    const double chopped =
        clipped(unchopped - link->chopper_level, 0, per_c * link->g_chopper * before);
    state->vdc = greater(unchopped - chopped, 0);
    state->vdc_change = state->vdc - before;
    const double settled = link->r_polarisation * state->idc;
    const double left =
        link->r_polarisation ? 1 - port->h / (link->t_polarisation + port->h / 2) : 0;
    state->polarisation = settled + left * (state->polarisation - settled);
    if (link->per_capacity)
        state->soc = clipped(state->soc - port->h * link->per_capacity * state->idc, 0, 1);
}

double device_dc_link_ahead(const device_dc_link_state *state)
{
    return greater(state->vdc + state->vdc_change / 2, 0);
}
