/* The signals of a run. The trace's columns are these names, in lower case and in this order. */
#ifndef LOOP_SIGNALS_H
#define LOOP_SIGNALS_H

#include "loop_system.h"

/* A system may leave out the end of the list. After it, the signals from FREQUENCY_HZ up to
 * V_MAG come once more for each further inverter.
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
    SIGNAL_GATES,
    SIGNAL_REPORTED_FREQUENCY_HZ,
    SIGNAL_REPORTED_DELTA_RAD,
    SIGNAL_PULSE_LIMIT,

    SIGNAL_V_MAG,
    SIGNAL_V_A, SIGNAL_V_B, SIGNAL_V_C,
    SIGNAL_VS_A, SIGNAL_VS_B, SIGNAL_VS_C,
    LOOP_SIGNALS
};

/* Add this to an inverter's signal to get its place in the row. */
int loop_unit_offset(int unit);

/* One column of a block: its value at a sample is of[sample * step]. A constant has a step of 0. */
typedef struct { const double *of; int step; } loop_column;

/* Some samples of the signals, by their columns. A block of one sample may be a row instead. */
typedef struct { const double *row; const loop_column *columns; int count; } loop_block;

loop_block loop_row_block(const double *row);
loop_column loop_block_column(loop_block block, int column);

/* These write signals into columns that lie `pitch` apart. Vectors are in the stationary frame. */
void loop_show_phases(double *phase_a, int pitch, plant_vec x);
void loop_show_current(double *row, int pitch, plant_vec i);
void loop_show_power(double *row, int pitch, plant_vec e, plant_vec ig);
void loop_show_control(double *row, int pitch, double rho, double e_offset, const double duty[3]);

double loop_hertz(const loop_world *world, double omega_offset);

/* Write i_mag and all the phase values into a row. */
void loop_show_filter(double *row, plant_vec i, plant_vec e, plant_vec ig);

#endif
