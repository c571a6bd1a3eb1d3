/* A dVOC with no inner loops, as a C block of pulsim. The constants come from with_pulsim.py.
 *
 * In: the capacitor's three voltages and the three grid currents. Out: three voltages or duties.
 */
#include <complex.h>
#include <math.h>

static double complex space_vector(const double *x)
{
    return (2 * x[0] - x[1] - x[2]) / 3 + I * (x[1] - x[2]) / sqrt(3);
}

void pulsim_cblock_step(const double *in, int inputs, double *out, int outputs, double t,
                        double dt, void **state)
{
    static double theta = 0, e_ref = 1;
    const double h = OMEGA * dt;
    const double complex s = 1.5 * space_vector(in) * conj(space_vector(in + 3)) / POWER;
    const double complex m = (1 + I) / sqrt(2) * (P_REF - s);
    for (int phase = 0; phase < 3; phase++)
        out[phase] = MIDDLE + SIZE * e_ref * cos(theta + h / 2 - phase * 2 * M_PI / 3);
    theta += h * (1 + KAPPA_1 * creal(m) / (e_ref * e_ref));
    e_ref += h * (KAPPA_1 * cimag(m) / e_ref + KAPPA_2 * (1 - e_ref * e_ref) * e_ref);
}
