/* All that is not linear in a plant, behind one interface: start, step and state.
 *
 * The run and the analysis call the same functions. Python lays out each device's port, in
 * plant/devices.
 */
#ifndef DEVICE_H
#define DEVICE_H

#include "device_core.h"
#include "device_dc_link.h"
#include "device_generator.h"
#include "device_motor.h"
#include "device_power_load.h"
#include "device_rectifier.h"

#define DEVICE_STATES 9

/* Each has its member of the two unions, by the same name. */
enum device_kind {
    DEVICE_CORE,
    DEVICE_DC_LINK,
    DEVICE_GENERATOR,
    DEVICE_MOTOR,
    DEVICE_POWER_LOAD,
    DEVICE_RECTIFIER
};

typedef union {
    device_core_state core;
    device_dc_link_state dc_link;
    device_generator_state generator;
    device_motor_state motor;
    device_power_load_state power_load;
    device_rectifier_state rectifier;
    double all[DEVICE_STATES];
} device_state;

typedef union {
    device_core core;
    device_dc_link dc_link;
    device_generator generator;
    device_motor motor;
    device_power_load power_load;
    device_rectifier rectifier;
} device_settings;

typedef struct { int kind; device_settings settings; } device_model;

/* Set the state that goes with these phasors. The result is 0 if the device would keep them, and
 * else grows with the current as that current's error would.
 */
plant_vec device_start(const device_model *model, const device_phasors *at, device_state *state);

/* Read the port, set its emf, and move the state on by a sample. */
void device_step(const device_model *model, device_port *port, device_state *state);

/* Turn the state of a device whose two channels are a space vector. */
void device_turn(const device_model *model, double angle, device_state *state);

#endif
