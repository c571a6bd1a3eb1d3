/* An induction motor with one cage, as a voltage behind its transient inductance.
 *
 *   flux' = a flux + r_rotor i      a = j speed - r_rotor / l_rotor      emf = a flux
 *   inertia speed' = Im(conj(flux) i) - torque |speed|^exponent
 *
 * This is the inverse-gamma form. The netlist has r and l. The load opposes the motion, and holds
 * the shaft at a standstill unless the motor overcomes it. The flux and the speed are kept half a
 * sample behind the current, which makes each step a midpoint rule.
 */
#ifndef DEVICE_MOTOR_H
#define DEVICE_MOTOR_H

#include "device_port.h"

typedef struct { double r, l, r_rotor, l_rotor, inertia, torque, exponent; } device_motor;
typedef struct { plant_vec flux; double speed; } device_motor_state;

/* It runs at the least slip that carries its load. If there is none, it stands still. */
plant_vec device_motor_start(const device_motor *motor, const device_phasors *at,
                             device_motor_state *state);
void device_motor_step(const device_motor *motor, device_port *port, device_motor_state *state);

#endif
