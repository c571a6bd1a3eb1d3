/* A pattern: the level of each leg of a bridge over one sample. Time is counted in samples.
 *
 * A level is the leg's voltage over the DC voltage, or PLANT_OPEN while both switches are off.
 */
#ifndef PLANT_PATTERN_H
#define PLANT_PATTERN_H

#include "plant_vec.h"

#define PLANT_OPEN -1
/* The most switching periods in one sample. */
#define PLANT_MAX_PERIODS 32
/* For each leg and period: two edges, their dead times, and the two ends of a cut. Then a few more
 * for a change of the duty.
 */
enum { PLANT_MAX_EDGES = 3 * (6 * PLANT_MAX_PERIODS + 8) };

typedef struct { double at, level, rise; int leg; } plant_edge;

typedef struct {
    double vdc;
    double level[3]; /* at the start */
    double duty[3];  /* of a switched bridge: about the mean of each level */
    int any_open;
    int gates_off; /* some leg is open for more than its dead time */
    int count;
    plant_edge edges[PLANT_MAX_EDGES]; /* in order of time within each leg */
} plant_pattern;

/* The levels just after `now`. Returns the time of the next edge, or `latest` if that is sooner. */
double plant_pattern_levels(const plant_pattern *pattern, double now, double latest,
                            double level[3]);

/* Write the pattern of one of some equal parts of a sample, as if that were a whole one. */
void plant_pattern_part(const plant_pattern *whole, int part, int parts, plant_pattern *pattern);

/* Over some span, with s from 0 to 1: the mean of each leg's level, and that of (s - 1/2) level. */
typedef struct { double mean[3], late[3]; } plant_moments;

/* Give them up to a time. A leg that is open counts as having its level in `open`. */
void plant_pattern_moments(const plant_pattern *pattern, double until, const double open[3],
                           plant_moments *moments);

/* The bridge's mean voltage. One whose gates are off is taken to drive no current against e. */
plant_vec plant_pattern_mean(const plant_pattern *pattern, plant_vec e);

/* Open all three legs from one time to another. */
void plant_pattern_cut(plant_pattern *pattern, double from, double to);

#endif
