/* Clarke and Park transforms. Both keep amplitude; Clarke drops the zero sequence.
 *
 *   x_ab = (2 a - b - c) / 3 + j (b - c) / sqrt(3)
 *   x_dq = x_ab exp(-j theta)
 */
#ifndef DVOC_FRAMES_H
#define DVOC_FRAMES_H

#include "dvoc_types.h"

dvoc_vec dvoc_clarke(dvoc_abc x);
dvoc_abc dvoc_inverse_clarke(dvoc_vec x);

/* exp(j theta), within 2e-7: the `axis` of the Park transforms. */
dvoc_vec dvoc_axis(dvoc_phase theta);
dvoc_vec dvoc_park(dvoc_vec x, dvoc_vec axis);
dvoc_vec dvoc_inverse_park(dvoc_vec x, dvoc_vec axis);

#endif
