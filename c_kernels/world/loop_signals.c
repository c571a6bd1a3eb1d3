#include "loop_signals.h"

#include "../plant/plant_math.h"

int loop_unit_offset(int unit)
{
    const int size = SIGNAL_V_MAG - SIGNAL_FREQUENCY_HZ;
    return unit ? LOOP_SIGNALS - SIGNAL_FREQUENCY_HZ + (unit - 1) * size : 0;
}

loop_block loop_row_block(const double *row) { return (loop_block){row, 0, 1}; }

loop_column loop_block_column(loop_block block, int column)
{
    return block.columns ? block.columns[column] : (loop_column){block.row + column, 1};
}

void loop_show_phases(double *phase_a, int pitch, plant_vec x)
{
    double phases[3];
    vec_to_phases(x, phases);
    for (int n = 0; n < 3; n++) phase_a[n * pitch] = phases[n];
}

void loop_show_current(double *row, int pitch, plant_vec i)
{
    row[SIGNAL_I_MAG * pitch] = vec_abs(i);
}

void loop_show_filter(double *row, plant_vec i, plant_vec e, plant_vec ig)
{
    loop_show_current(row, 1, i);
    loop_show_phases(&row[SIGNAL_E_A], 1, e);
    loop_show_phases(&row[SIGNAL_I_A], 1, i);
    loop_show_phases(&row[SIGNAL_IG_A], 1, ig);
}

void loop_show_power(double *row, int pitch, plant_vec e, plant_vec ig)
{
    const plant_vec s = vec_mul(e, vec_conj(ig));
    row[SIGNAL_P * pitch] = s.re;
    row[SIGNAL_Q * pitch] = s.im;
    row[SIGNAL_E_MAG * pitch] = vec_abs(e);
}

double loop_hertz(const loop_world *world, double omega_offset)
{
    return world->nominal_hz * (1 + omega_offset);
}

void loop_show_control(double *row, int pitch, double rho, double e_offset, const double duty[3])
{
    row[SIGNAL_RHO * pitch] = rho;
    row[SIGNAL_E_REF * pitch] = 1 + e_offset;
    for (int leg = 0; leg < 3; leg++) row[(SIGNAL_DUTY_A + leg) * pitch] = duty[leg];
}
