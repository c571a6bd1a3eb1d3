/* An inverter's DC link, and its source. A DC current times `vdc` is a power in per unit.
 *
 *   c vdc' = idc - what the bridge, the chopper and the bleeder draw
 *   idc    = (open-circuit voltage - polarisation - vdc) / r         a battery or a supply
 *   idc    = short_circuit (availability - exp((vdc - open-circuit voltage) / thermal))       PV
 *
 * idc keeps within its limits, and an empty or a full battery passes none in that direction. The
 * step follows the source's exponential, so a stiff source is stable. The bridge's diodes keep vdc
 * from falling below 0.
 *
 * Its port is the bridge, with one channel: i is the mean current drawn in the last sample.
 */
#ifndef DEVICE_DC_LINK_H
#define DEVICE_DC_LINK_H

#include "device_port.h"

#define DEVICE_CURVE_POINTS 32

enum device_path { DEVICE_PATH_DIRECT, DEVICE_PATH_PRECHARGE, DEVICE_PATH_OPEN };

typedef struct {
    double c, r, r_precharge, g_bleeder, discharge_max, charge_max;
    double chopper_level, g_chopper;
    double short_circuit, thermal; /* 0 unless it is PV */
    double r_polarisation, t_polarisation;
    double per_capacity; /* 0 unless it is a battery, and its charge counts now */
    int points; /* of the open-circuit voltage over the rated one, by the state of charge */
    double socs[DEVICE_CURVE_POINTS], ratios[DEVICE_CURVE_POINTS];

    /* What events and contactors change: */
    double voltage, availability;
    int path;
} device_dc_link;

/* `vdc_change` and `idc` are of the last sample. `soc` is too slow to be a mode, and comes last. */
typedef struct { double vdc, vdc_change, idc, polarisation, soc; } device_dc_link_state;

/* Put it at a steady DC voltage. Returns the power that is then left for the bridge. */
double device_dc_link_power(const device_dc_link *link, double vdc, device_dc_link_state *state);

/* Settle it at the bridge's power, which is the real part of v conj(i). `soc` stays as it is. The
 * result is what the source falls short by.
 */
plant_vec device_dc_link_start(const device_dc_link *link, const device_phasors *at,
                               device_dc_link_state *state);
void device_dc_link_step(const device_dc_link *link, device_port *port,
                         device_dc_link_state *state);

double device_dc_link_open_circuit(const device_dc_link *link, double soc);

/* The mean DC voltage that is expected in the coming sample, for the bridge. */
double device_dc_link_ahead(const device_dc_link_state *state);

#endif
