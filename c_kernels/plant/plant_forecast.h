/* A forecast of one inverter's i and e over a sample, from polynomials in the time t:
 *
 *   (i, e)(t) = F(t) (v, v', v'', v''', x(0), u_mean) + sum of g(t - t_k) du_k
 *
 * Every bridge enters by its mean voltage, and only the inverter's own bridge by its steps du_k.
 * The ripple of the others has to pass two filters, so little of it arrives within one sample.
 * Python bounds the error, and gives no forecast for a circuit in which that is too large.
 *
 * A forecast never becomes a state. It chooses the level of a leg in its dead time, and the exact
 * circuit then takes the edges that result. So an error can act only while a current is near zero.
 * It also says at which instants a peak may lie.
 */
#ifndef PLANT_FORECAST_H
#define PLANT_FORECAST_H

#include "plant_circuit.h"

/* The least looks in a sample. */
#define PLANT_LOOKS 8
enum { PLANT_MAX_LOOKS = PLANT_MAX_EDGES + PLANT_LOOKS };

/* For each power of t, the two parts of i and the two of e. */
typedef struct { double terms[4 * PLANT_TERMS]; } plant_forecast;

typedef struct { plant_vec i, e; double at; } plant_look;

/* The first part of the forecast, for the inverters from `first` up to `end`. */
void plant_forecast_begin(const plant_circuit *circuit, const double *x,
                          const plant_pattern *patterns, const plant_cubic *source, int first,
                          int end, plant_forecast *forecasts);

/* Write a pattern in which the diodes have given each open leg its level. Its edges are in order of
 * time. Returns 0 if there is no room for them.
 */
int plant_forecast_settle(const plant_circuit *circuit, int unit, const plant_forecast *forecast,
                          const plant_pattern *gated, plant_pattern *settled);

/* Give i and e at each edge of a settled pattern, and between its edges. Returns how many. */
int plant_forecast_looks(const plant_circuit *circuit, int unit, const plant_forecast *forecast,
                         const plant_pattern *settled, plant_look looks[PLANT_MAX_LOOKS]);

#endif
