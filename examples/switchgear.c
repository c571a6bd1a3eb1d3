/* A droop controller that works its contactors and a breaker. It has no current limit.
 *
 *   hil run examples/islanding.toml --controller examples/switchgear.c
 *
 * On a start it precharges, closes the DC contactor, makes its bus's voltage, and closes the AC
 * contactor. Told to synchronise, it runs `slip_hz` faster than the far side, and gives the breaker
 * its command early enough for the contacts to touch at `angle_deg`.
 */
#include <complex.h>
#include <math.h>

#include "hil_controller.h"

#define TURN 6.283185307179586

static double droop = 0.01, slip_hz = 0.15, angle_deg, voltage_above, charged = 0.9;
static const hil_variable parameters[] = {
    HIL_VARIABLE("droop", droop, "pu"),         HIL_VARIABLE("slip_hz", slip_hz, "Hz"),
    HIL_VARIABLE("angle_deg", angle_deg, "deg"), HIL_VARIABLE("voltage_above", voltage_above, "pu"),
    HIL_VARIABLE("charged", charged, ""),       HIL_END};

static hil_setup setup;
static uint32_t started, order, coils;
static double h, theta, e_ref, waited_s, p, far_omega = 1;
static double complex i_slow, far_before;

const hil_description *hil_describe(void)
{
    static const hil_description description = {
        .version = HIL_CONTROLLER_VERSION,
        .parameters = parameters,
        .commands = HIL_SWITCH_PRECHARGE | HIL_SWITCH_DC | HIL_SWITCH_AC | HIL_SWITCH_BREAKER};
    return &description;
}

uint32_t hil_init(const hil_setup *given)
{
    setup = *given;
    h = TURN * setup.frequency_hz * setup.sample_period_s;
    return HIL_CONTROLLER_VERSION;
}

static double complex clarke(const float x[3])
{
    return (2 * x[0] - x[1] - x[2]) / 3 + I * (x[1] - x[2]) / sqrt(3);
}

/* Returns whether the gates may be on. */
static int work_contactors(const hil_input *in)
{
    const int fed = started && in->closed & coils & HIL_SWITCH_DC;
    coils &= started ? ~(uint32_t)HIL_SWITCH_PRECHARGE : HIL_SWITCH_BREAKER;
    if (started && !fed) coils |= HIL_SWITCH_PRECHARGE;
    if (in->closed & coils & HIL_SWITCH_PRECHARGE && in->vdc >= charged * setup.vdc)
        coils |= HIL_SWITCH_DC;
    waited_s = fed ? waited_s + setup.sample_period_s : 0;
    if (waited_s > 0.1) coils |= HIL_SWITCH_AC;
    return fed;
}

/* With no order to carry out, the breaker's bit follows its feedback. */
static void work_breaker(const hil_input *in, double complex across)
{
    const uint32_t closed = in->closed & HIL_SWITCH_BREAKER;
    if (!started || order == (closed ? HIL_SYNCHRONISE : HIL_ISLAND)) order = HIL_NONE;
    if (order != HIL_SYNCHRONISE) coils &= ~(uint32_t)HIL_SWITCH_BREAKER;
    if (order == HIL_NONE) coils |= closed;
    const double then = carg(across) + TURN * (slip_hz * setup.breaker_close_s - angle_deg / 360);
    if (order == HIL_SYNCHRONISE && fabs(remainder(then, TURN)) < 0.002) coils |= HIL_SWITCH_BREAKER;
}

void hil_step(const hil_input *in, hil_output *out)
{
    const double complex bus = clarke(in->v), v_near = clarke(in->v_near), v_far = clarke(in->v_far);
    if (in->command == HIL_START || in->command == HIL_STOP) started = in->command == HIL_START;
    if (in->command == HIL_SYNCHRONISE || in->command == HIL_ISLAND) order = in->command;
    const int is_live = cabs(v_far) > 0.5 && cabs(far_before) > 0.5;
    if (is_live) far_omega += 0.05 * (carg(v_far / far_before) - h * far_omega);
    far_before = v_far;
    out->gates = (uint32_t)work_contactors(in);
    work_breaker(in, is_live ? v_near / v_far : NAN);
    out->close = coils;

    p += 0.5 * h * (creal(clarke(in->e) * conj(clarke(in->ig))) - p);
    double omega = 1 + droop * (in->p_ref - p), wanted = 1;
    if (!(in->closed & HIL_SWITCH_AC) && cabs(bus) > 0.5) {
        theta = carg(bus);
        wanted = cabs(bus);
    } else if (order == HIL_SYNCHRONISE && is_live) {
        omega = far_omega + slip_hz / setup.frequency_hz;
        wanted = e_ref + cabs(v_far) + voltage_above - cabs(v_near);
    }
    if (!out->gates) e_ref = cabs(clarke(in->e));
    e_ref += 0.1 * h * (wanted - (out->gates && order ? e_ref : cabs(clarke(in->e))));

    /* A resistance that only changes of the current see damps the filter. */
    const double complex change = clarke(in->i) * cexp(-I * theta) - i_slow;
    i_slow += 0.1 * h * change;
    const double lead = h * (setup.delay_samples + 0.5);
    const double complex u = (e_ref - 0.05 * change) * cexp(I * (theta + lead));
    theta = remainder(theta + h * omega, TURN);
    for (int leg = 0; leg < 3 && out->gates; leg++)
        out->duty[leg] = (float)(0.5 + creal(u * cexp(-I * TURN * leg / 3)) / in->vdc);
}
