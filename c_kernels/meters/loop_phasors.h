/* One-cycle phasors of an inverter's voltages and currents, at every sample.
 *
 * A frame turns at the frequency of the capacitor's voltage, and its angle is theta. For each phase
 * x, over the last whole turn of that frame:
 *
 *   X = 2 mean(x exp(-j theta))      rms = sqrt(2 mean(x^2))      so both are 1 for a rated sine
 *   X_pos = (X_a + a X_b + a^2 X_c) / 3      X_neg = (X_a + a^2 X_b + a X_c) / 3
 *
 * Each mean is the difference of two values of a running integral. A turn begins between two
 * samples, so the earlier value is interpolated.
 *
 * The frame's frequency is the median of the last five turns'. So it follows a ramp, but not the
 * short pulse that a jump of the angle makes.
 */
#ifndef LOOP_PHASORS_H
#define LOOP_PHASORS_H

#include "../world/loop_signals.h"

#define LOOP_MAX_WAVES 4
#define LOOP_MEDIAN_TURNS 5

/* Those from POS_ACTIVE on hold a current against the voltage. */
enum loop_phasor_signal {
    PHASOR_POS,
    PHASOR_NEG,
    PHASOR_A_RMS, PHASOR_B_RMS, PHASOR_C_RMS,
    PHASOR_DISTORTION,
    PHASOR_POS_ACTIVE, PHASOR_POS_REACTIVE,
    PHASOR_NEG_ACTIVE, PHASOR_NEG_REACTIVE,
    PHASOR_NEG_LEAD_DEG,
    PHASOR_NEG_RATIO,
    PHASOR_NEG_TERMINAL_LEAD_DEG /* only of ig: against e - z_g ig */
};

/* One signal of one wave, and its place in the row. */
typedef struct { int signal, wave, column; } loop_phasor_output;

/* x exp(-j theta) and x^2, of one phase. */
typedef struct { plant_vec turned; double square; } loop_products;

typedef struct {
    double turns; /* theta, in turns */
    loop_products now[LOOP_MAX_WAVES][3], integral[LOOP_MAX_WAVES][3];
} loop_phasor_sample;

typedef struct {
    int wave_count, output_count;
    int waves[LOOP_MAX_WAVES]; /* the column of each one's phase a. The first is the voltage */
    const loop_phasor_output *outputs;
    int64_t first; /* the first sample that it takes */
    plant_vec z_g; /* from the capacitor to the terminals */

    double nominal_step, step; /* turns in a sample. Set both before the start */
    plant_vec axis, turn;      /* exp(-j theta), and its change in a sample */
    double steps[LOOP_MEDIAN_TURNS];
    int64_t step_count;
    struct { plant_vec voltage; double turns, middle; } last_turn;

    loop_phasor_sample *ring; /* it holds two nominal cycles, and three samples more */
    int64_t capacity, newest, oldest; /* the last turn began after sample `oldest` */
} loop_phasors;

/* Take sample k from the row, and write the outputs into it. */
void loop_phasors_take(loop_phasors *self, int64_t k, double *row);

#endif
