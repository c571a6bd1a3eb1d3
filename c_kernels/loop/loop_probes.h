/* The signals of the network: those of the source, and of any bus or branch. */
#ifndef LOOP_PROBES_H
#define LOOP_PROBES_H

#include "loop_sampled.h"

/* Write them into a row, for the state x at a time `later` in the sample. */
void loop_probes_show(loop_sampled *self, const loop_world *world, const plant_circuit *circuit,
                      const double *x, double later, double *row);

/* The same, from the source and the state as plant_circuit_given lays them out. */
void loop_probes_show_given(const loop_sampled *self, const plant_circuit *circuit,
                            const double *given, double *row);

/* Give the inverters that sense them the voltages of their bus and across their breaker. */
void loop_probes_sense(loop_sampled *self, const loop_world *world);

/* Keep the source and the state of this sample, if a snapshot is due. */
void loop_probes_snapshot(loop_sampled *self, const loop_world *world);

/* Write the `tap`, from which any voltage or current of this sample follows. */
void loop_probes_tap(loop_sampled *self, const loop_world *world);

/* Note the voltages across the breakers that the next switching closes between two islands. */
void loop_probes_closing(loop_sampled *self, const loop_world *world);

#endif
