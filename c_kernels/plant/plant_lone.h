/* One sample of a lone inverter on a plain line and a clean source: the usual case, made quick.
 *
 * Both axes obey the same rows, and the source's whole effect turns with its axis.
 */
#ifndef PLANT_LONE_H
#define PLANT_LONE_H

#include "plant_vec.h"

/* A row for each of i, e and ig. */
typedef struct { plant_real on_states[3][3], on_bridge[3]; plant_vec on_axis[3]; } plant_lone;

#endif
