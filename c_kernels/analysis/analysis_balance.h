/* The steady state of the continuous law, for the inverters of one island, as phasors.
 *
 * While it limits, an inverter is its oscillator's voltage behind an impedance k_b (1 - rho) / rho.
 * So for given rho the circuit is linear, and four conditions remain for each inverter. All that is
 * known of the circuit is its response to each bridge, to the source and to each device. A device
 * adds two conditions, for its emf.
 */
#ifndef ANALYSIS_BALANCE_H
#define ANALYSIS_BALANCE_H

#include "../plant/plant_filter.h"
#include "../plant/plant_law.h"
#include "analysis_devices.h"

typedef struct {
    plant_law law;
    plant_vec k_b;
    double sync_gain, p_max; /* 0: off */
    int phase_limiter;
    double least_l; /* in series with it, where its capacitor has no voltage of its own */
    double c;       /* of a reduced model, whose circuit has no capacitor */
    plant_vec s_ref;
    int is_held; /* by the back-off of its DC side, at this power of the bridge: */
    double held_power;

    /* The result, in the oscillator's frame. */
    double delta, e_ref, rho, shift;
    double error; /* of the power, that the oscillator is given */
    plant_vec i, e, ig;
    plant_vec axis; /* exp(j delta) */
    plant_vec u;    /* the bridge's voltage, in the frame that delta is counted from */
} analysis_inverter;

typedef struct {
    int count;
    double voltage, omega_offset; /* of the grid. With no voltage, the frequency is a result */
    /* A column for each bridge, the source, and each device. A row for each vector, the filters'
     * first, and then for each device's voltage and current.
     * `slope` is its change with the frequency, or NULL if that is given.
     */
    const plant_vec *response, *slope;
    double response_offset; /* the omega_offset at which it was taken */
    analysis_inverter *inverters;
    analysis_device *devices; /* with no inverter and no voltage, the first is a generator */
    int device_count, vectors;
} analysis_island;

/* Find the steady state that the oscillators are drawn to, and that limits least. 0 if none. */
int analysis_balance(analysis_island *island);

/* Find it again from where it was, once the response has been taken nearer to its frequency. */
int analysis_rebalance(analysis_island *island);

/* One vector of that steady state, in the frame that delta is counted from. */
plant_vec analysis_vector(const analysis_island *island, int row);

#endif
