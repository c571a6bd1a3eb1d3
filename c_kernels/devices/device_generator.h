/* A synchronous generator with a field winding and a damper on each axis, its governor and its
 * voltage regulator. Both subtransient reactances are x_2, which the netlist has with r.
 *
 * In the rotor's frame, with i out of the machine, x_1 the transient reactance and x_l the leakage:
 *
 *   t_2 damper_d'  = flux - damper_d - (x_1 - x_l) i_d
 *   t_1 flux'      = field - flux - (x_d - x_1) (i_d + (x_1 - x_2) / (x_1 - x_l)^2 t_2 damper_d')
 *   t_q damper_q'  = -damper_q - (x_q - x_2) i_q
 *   psi            = ((x_2 - x_l) flux + (x_1 - x_2) damper_d) / (x_1 - x_l) + j damper_q
 *   emf            = j speed psi + psi'
 *   inertia speed' = power / speed - Im(conj(psi) i)
 *
 * The governor is a PI controller whose droop is on the terminals' power p. The regulator is a gain
 * and a lag, about the field that the set points need. Each has its limits.
 *
 *   t_engine power' = throttle + gain (1 - speed) - power
 *   t_reset throttle' = gain (1 - speed - droop (p - p_ref))
 *   t_exciter field' = field_ref + voltage_gain (v_ref - |v|) - field
 *
 * While its breaker is open onto a live bus, a synchroniser makes that bus's voltage its v_ref.
 * With `lag` the angle by which it is behind that bus, the governor then has
 *
 *   t_reset throttle' = gain (lag' + lag / (2 t_reset))
 */
#ifndef DEVICE_GENERATOR_H
#define DEVICE_GENERATOR_H

#include "device_port.h"

typedef struct {
    double r, x_d, x_q, x_1, x_2, x_l, t_1, t_2, t_q, inertia;
    double p_ref, droop, gain, t_reset, t_engine, p_min, p_max;
    double v_ref, field_ref, voltage_gain, t_exciter, field_max;
} device_generator;

/* `angle` is that of the d axis. The others are kept half a sample behind it. */
typedef struct {
    double angle, speed, flux, damper_d, damper_q, field, power, throttle, lag;
} device_generator_state;

plant_vec device_generator_start(const device_generator *generator, const device_phasors *at,
                                 device_generator_state *state);
void device_generator_step(const device_generator *generator, device_port *port,
                           device_generator_state *state);

#endif
