#include "loop_signals.h"

#include "../plant/plant_math.h"

void loop_view_power(loop_view *view, plant_vec e)
{
    view->s = vec_mul(e, vec_conj(view->ig));
    view->e_mag = vec_abs(e);
}

void loop_fill_row(loop_row *row, double time_s, double nominal_hz, const loop_world *world,
                   const loop_view *view)
{
    const plant_ramp *inputs = world->schedule.now;
    double *of = row->of;

    of[SIGNAL_TIME_S] = time_s;
    of[SIGNAL_FREQUENCY_HZ] = nominal_hz * (1 + view->omega_offset);
    of[SIGNAL_P] = view->s.re;
    of[SIGNAL_Q] = view->s.im;
    of[SIGNAL_E_MAG] = view->e_mag;
    of[SIGNAL_I_MAG] = vec_abs(view->i);
    of[SIGNAL_RHO] = view->rho;
    of[SIGNAL_E_REF] = view->e_ref;
    of[SIGNAL_DELTA_RAD] = view->delta;
    vec_to_phases(view->e, &of[SIGNAL_E_A]);
    vec_to_phases(view->i, &of[SIGNAL_I_A]);
    vec_to_phases(view->ig, &of[SIGNAL_IG_A]);
    of[SIGNAL_P_REF] = inputs[LOOP_P_REF].value;
    of[SIGNAL_Q_REF] = inputs[LOOP_Q_REF].value;
    of[SIGNAL_GRID_VOLTAGE] = inputs[LOOP_GRID_VOLTAGE].value;
    of[SIGNAL_GRID_FREQUENCY_HZ] = nominal_hz * (1 + inputs[LOOP_GRID_OMEGA_OFFSET].value);
    of[SIGNAL_STATE] = view->mode;
    for (int leg = 0; leg < 3; leg++) of[SIGNAL_DUTY_A + leg] = view->duty[leg];
}
