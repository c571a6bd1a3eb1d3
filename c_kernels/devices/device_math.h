/* What the devices share. */
#ifndef DEVICE_MATH_H
#define DEVICE_MATH_H

#include "../plant/plant_math.h"
#include "device_port.h"

static inline double clipped(double x, double low, double high)
{
    return lesser(greater(x, low), high);
}

static inline plant_vec vector_of(const double *axes) { return vec(axes[0], axes[1]); }

static inline void set_emf(device_port *port, plant_vec emf, plant_vec rate)
{
    port->emf[0] = emf.re;
    port->emf[1] = emf.im;
    port->rate[0] = rate.re;
    port->rate[1] = rate.im;
}

#endif
