/* The signals of a run. The trace's columns are these names, in lower case and in this order. */
#ifndef LOOP_SIGNALS_H
#define LOOP_SIGNALS_H

#include "loop_system.h"

enum loop_signal {
    SIGNAL_TIME_S,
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
    SIGNAL_GRID_VOLTAGE,
    SIGNAL_GRID_FREQUENCY_HZ,
    SIGNAL_STATE,
    SIGNAL_DUTY_A, SIGNAL_DUTY_B, SIGNAL_DUTY_C,
    LOOP_SIGNALS
};

typedef struct { double of[LOOP_SIGNALS]; } loop_row;

/* Set the view's s and e_mag, from its grid current and this capacitor voltage. */
void loop_view_power(loop_view *view, plant_vec e);

void loop_fill_row(loop_row *row, double time_s, double nominal_hz, const loop_world *world,
                   const loop_view *view);

#endif
