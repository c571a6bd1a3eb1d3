/* Modulator: a limit on the voltage's magnitude, then duties with min-max zero-sequence injection.
 *
 *   u_applied = u min(1, vdc / (sqrt(3) |u|))
 *   duty_x    = 1/2 + (u_x - (max(u_abc) + min(u_abc)) / 2) / vdc
 *
 * A duty is the share of the period for which the upper switch conducts.
 */
#ifndef DVOC_MODULATOR_H
#define DVOC_MODULATOR_H

#include "dvoc_types.h"

dvoc_vec dvoc_modulator_limit(dvoc_vec u, dvoc_real vdc);

/* Whatever the arguments, each duty is within [0, 1]. */
dvoc_abc dvoc_modulator_duties(dvoc_vec u, dvoc_real vdc);

#endif
