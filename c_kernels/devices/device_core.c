#include "device_core.h"

#include "device_math.h"

#define DEAD_CORE 0.02 /* a voltage and a flux that are smaller */
enum { LIMB_PATTERNS = 27 };

static void follow_remanence(const device_core *core, const device_port *port,
                             device_core_state *state)
{
    double voltage = 0, flux = 0;
    for (int n = 0; n < 3; n++) {
        voltage = greater(voltage, fabs(port->v[n]));
        flux = greater(flux, fabs(core->l * port->i[n]));
    }
    for (int n = 0; n < 3; n++) {
        if (greater(voltage, flux) < DEAD_CORE) {
            state->offset[n] += core->residual[n] - state->remanent[n];
            state->remanent[n] = core->residual[n];
        } else {
            const double erased = port->h * voltage / PLANT_PI;
            state->remanent[n] -= clipped(state->remanent[n], -erased, erased);
        }
    }
}

static double determinant(double a[3][3])
{
    double sum = 0;
    for (int n = 0; n < 3; n++)
        sum += a[0][n] *
               (a[1][(n + 1) % 3] * a[2][(n + 2) % 3] - a[1][(n + 2) % 3] * a[2][(n + 1) % 3]);
    return sum;
}

static void solve_three(double a[3][3], const double b[3], double x[3])
{
    const double whole = determinant(a);
    for (int k = 0; k < 3; k++) {
        double replaced[3][3];
        for (int row = 0; row < 3; row++)
            for (int n = 0; n < 3; n++) replaced[row][n] = n == k ? b[row] : a[row][n];
        x[k] = determinant(replaced) / whole;
    }
}

/* Find the emf for limbs that end beyond these `sides` of the knee. Returns by how much they fail
 * to end there.
 */
static double try_sides(const device_core *core, const device_port *port,
                        const device_core_state *state, const int sides[3], double emf[3])
{
    const double slope = 1 / core->air_core - 1 / core->l;
    double idle[3], gain[3][3], a[3][3], b[3], missed = 0;
    for (int n = 0; n < 3; n++) {
        idle[n] = core->l * port->ahead[n] + state->offset[n];
        for (int k = 0; k < 3; k++) {
            gain[n][k] = core->l * (port->gain[n][k] + (n == k) * port->h);
            a[n][k] = (n == k) * port->h + (sides[n] ? slope * gain[n][k] : 0);
        }
        b[n] = (state->remanent[n] - state->offset[n]) / core->l;
        if (sides[n]) b[n] -= slope * (idle[n] - sides[n] * core->knee);
        emf[n] = b[n] / port->h;
    }
    if (sides[0] || sides[1] || sides[2]) solve_three(a, b, emf);
    for (int n = 0; n < 3; n++) {
        const double flux =
            idle[n] + gain[n][0] * emf[0] + gain[n][1] * emf[1] + gain[n][2] * emf[2];
        missed += greater(sides[n] ? core->knee - sides[n] * flux : fabs(flux) - core->knee, 0);
    }
    return missed;
}

/* The curve rises, so exactly one pattern of sides fits. It is nearly always the present one. */
void device_core_step(const device_core *core, device_port *port, device_core_state *state)
{
    follow_remanence(core, port, state);
    int present[3];
    for (int n = 0; n < 3; n++) {
        const double flux = core->l * port->i[n] + state->offset[n];
        present[n] = (flux > core->knee) - (flux < -core->knee);
    }
    double least = INFINITY;
    for (int pattern = 0; pattern < LIMB_PATTERNS && least > 1e-9; pattern++) {
        int sides[3];
        double emf[3];
        for (int n = 0, digits = pattern; n < 3; n++, digits /= 3)
            sides[n] = (present[n] + 1 + digits) % 3 - 1;
        const double missed = try_sides(core, port, state, sides, emf);
        for (int n = 0; n < 3 && missed < least; n++) port->emf[n] = emf[n];
        least = lesser(least, missed);
    }
    for (int n = 0; n < 3; n++) {
        state->offset[n] += core->l * port->h * port->emf[n];
        if (fabs(state->offset[n]) < 1e-12) state->offset[n] = 0;
    }
}
