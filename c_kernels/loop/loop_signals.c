#include "loop_signals.h"

#include "../plant/plant_math.h"

int loop_unit_offset(int unit)
{
    const int size = SIGNAL_DUTY_C + 1 - SIGNAL_FREQUENCY_HZ;
    return unit ? LOOP_SIGNALS - SIGNAL_FREQUENCY_HZ + (unit - 1) * size : 0;
}

void loop_show_filter(double *row, plant_vec i, plant_vec e, plant_vec ig)
{
    row[SIGNAL_I_MAG] = vec_abs(i);
    vec_to_phases(e, &row[SIGNAL_E_A]);
    vec_to_phases(i, &row[SIGNAL_I_A]);
    vec_to_phases(ig, &row[SIGNAL_IG_A]);
}

void loop_show_power(double *row, plant_vec e, plant_vec ig)
{
    const plant_vec s = vec_mul(e, vec_conj(ig));
    row[SIGNAL_P] = s.re;
    row[SIGNAL_Q] = s.im;
    row[SIGNAL_E_MAG] = vec_abs(e);
}
