/* One inverter's sampled side: sensors, controller and bridge. */
#ifndef LOOP_UNIT_H
#define LOOP_UNIT_H

#include "../adapters/loop_controller.h"
#include "../firmware/dvoc.h"
#include "../plant/plant_bridge.h"
#include "../plant/plant_halfway.h"
#include "../plant/plant_held.h"
#include "../plant/plant_means.h"
#include "../plant/plant_sensors.h"
#include "../world/loop_signals.h"
#include "loop_angle.h"

/* The samples, from time 0 on, in which a controller gave a duty outside 0 to 1; and its extremes. */
typedef struct { int64_t samples; double low, high; } loop_clamped;

/* A voltage of the network that a controller senses, and the number of the circuit's probe. */
typedef struct { int probe; double phases[3]; } loop_sensed;

typedef struct {
    plant_bridge bridge;
    /* Its own sample has so many of the plant's. If that is more than 1, this keeps its pattern. */
    int parts;
    plant_pattern *whole;
    uint32_t mode; /* as it reported last */
    /* p and q have no ripple. They come from the means if the circuit has those, and else from the
     * samples, less the ripple of the real filter.
     */
    plant_means means;
    int e_is_mean; /* an L filter has no other e */
    dvoc_ripple_gains ripple_gains;
    dvoc_ripple_state ripple;
    plant_halfway_gains halfway;
    double e_per_ig; /* how far the grid current can move e in a sample */
    plant_sensors *sensors; /* NULL for ideal ones */
    const plant_held *reduced; /* if it is a reduced model. Only its oscillator then runs */

    loop_controller controller; /* without one, the firmware runs on these: */
    dvoc_settings settings;
    dvoc_state firmware;
    uint32_t command; /* for the next sample */
    loop_clamped clamped;

    int senses; /* whether it is given these three */
    loop_sensed v_ac, v_far, v_near;
    double idc;        /* the DC source's current */
    uint32_t contacts; /* the dvoc_switch bit of each switch that is closed */
    uint32_t close;    /* the coils, */
    int gates;         /* and the gates, as the controller gave them last */

    loop_angle angle; /* as the controller reports it */
    dvoc_phase last_theta;
} loop_unit;

/* Which part of its own sample begins at sample k. */
int loop_unit_part(const loop_unit *self, int64_t k);

/* From the filter's state x to the bridge's pattern. `own` is the inverter's part of the row, and
 * already shows its inputs. Returns a loop_status.
 */
int loop_unit_sample(loop_unit *self, const loop_world *world, const plant_filter *x,
                     double *own, plant_pattern *pattern);

/* In its place for a reduced model: show that, and step its oscillator. */
void loop_unit_oscillate(loop_unit *self, const loop_world *world, double *own);

/* Show the filter's state x, a fraction of a sample after the last one. */
void loop_unit_peek(const loop_unit *self, const loop_world *world, const plant_filter *x,
                    double fraction, double *own);

#endif
