/* One sample of a single inverter on a plain line and a clean source: the usual case, made quick.
 *
 * Both axes obey the same rows, and the source's whole effect turns with its axis.
 */
#ifndef PLANT_SINGLE_H
#define PLANT_SINGLE_H

#include "plant_vec.h"

/* A row for each of i, e and ig. A fourth stays 0, so that one vector instruction takes a column. */
typedef struct {
    plant_real on_states[3][4], on_bridge[4], on_axis_re[4], on_axis_im[4];
} plant_single;

#endif
