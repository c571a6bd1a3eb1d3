/* The saturation of a transformer's three limbs. The netlist has the magnetising inductance l.
 *
 *   i = (flux - remanent) / l + (1 / air_core - 1 / l) (what the flux has beyond the knee)
 *
 * Its emf is counted over l: l i' = v - l emf, and flux = l i + offset with offset' = l emf. The
 * emf is held, at the value that puts the next sample on that curve. Below the knee it is 0, and
 * the step is exact. A dead core takes on its residual flux. The first swings of the flux erase
 * that memory, and leave the offset to the circuit.
 */
#ifndef DEVICE_CORE_H
#define DEVICE_CORE_H

#include "device_port.h"

typedef struct { double l, air_core, knee, residual[DEVICE_CHANNELS]; } device_core;
typedef struct { double offset[DEVICE_CHANNELS], remanent[DEVICE_CHANNELS]; } device_core_state;

void device_core_step(const device_core *core, device_port *port, device_core_state *state);

#endif
