/* The signals of a run. The trace's columns are these names, in lower case and in this order. */
#ifndef LOOP_SIGNALS_H
#define LOOP_SIGNALS_H

#include "loop_system.h"

/* A system may leave out the end of the list. After it, the signals from FREQUENCY_HZ to DUTY_C
 * come once more for each further inverter.
 */
enum loop_signal {
    SIGNAL_TIME_S,
    SIGNAL_GRID_VOLTAGE,
    SIGNAL_GRID_FREQUENCY_HZ,

    SIGNAL_FREQUENCY_HZ,
    SIGNAL_P,
    SIGNAL_Q,
    SIGNAL_E_MAG,
    SIGNAL_I_MAG,
    SIGNAL_RHO,
    SIGNAL_E_REF,
    SIGNAL_DELTA_RAD,
    SIGNAL_E_A, SIGNAL_E_B, SIGNAL_E_C,
    SIGNAL_I_A, SIGNAL_I_B, SIGNAL_I_C,
    SIGNAL_IG_A, SIGNAL_IG_B, SIGNAL_IG_C,
    SIGNAL_P_REF,
    SIGNAL_Q_REF,
    SIGNAL_STATE,
    SIGNAL_FAULT,
    SIGNAL_VDC,
    SIGNAL_DUTY_A, SIGNAL_DUTY_B, SIGNAL_DUTY_C,

    SIGNAL_V_MAG,
    SIGNAL_V_A, SIGNAL_V_B, SIGNAL_V_C,
    SIGNAL_VS_A, SIGNAL_VS_B, SIGNAL_VS_C,
    LOOP_SIGNALS
};
#define LOOP_MAX_COLUMNS 320

/* Add this to an inverter's signal to get its place in the row. */
int loop_unit_offset(int unit);

/* Write the phase values and i_mag, from stationary-frame vectors. */
void loop_show_filter(double *row, plant_vec i, plant_vec e, plant_vec ig);

/* Write p, q and e_mag. */
void loop_show_power(double *row, plant_vec e, plant_vec ig);

#endif
