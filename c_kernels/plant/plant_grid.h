/* The grid: a source whose magnitude, angle and frequency may each ramp, with harmonics, or else
 * a recording.
 *
 * Over each sample it is the cubic that matches the true waveform and its slope at both ends.
 * Time is counted in samples.
 */
#ifndef PLANT_GRID_H
#define PLANT_GRID_H

#include <stdint.h>

#include "plant_vec.h"

/* A voltage and its first three derivatives. */
typedef struct { plant_vec d[4]; } plant_cubic;

/* A value at the start of a sample, and its change over that sample. */
typedef struct { double value, slope; } plant_ramp;

/* It turns `order` times as fast as the fundamental, and is `size` times as large. */
typedef struct { int order; plant_vec size; } plant_harmonic;

/* One sample of a recording. */
typedef struct { plant_cubic v; plant_ramp zero_sequence; } plant_recorded;

/* A scan's tones at one sample, in the frame that turns with the source. */
typedef struct { plant_vec value, slope; } plant_tones;

typedef struct {
    plant_harmonic *harmonics; /* if there are any, the first is the negative sequence */
    int harmonic_count;
    plant_vec positive, zero; /* with harmonics: the sizes of the other two sequences */
    const plant_recorded *recording; /* it stands in for all else, from sample `first` to `end` */
    int64_t first, end;
    const plant_tones *tones; /* they are added to the source, from sample 0 on */
    int64_t tone_samples;

    double speed;       /* in rad per sample */
    double cycles;      /* nominal cycles per sample */
    double drift;       /* the angle that off-nominal frequency has gathered, in rad */
    double drift_step;  /* what this sample adds to it */
    double lead;        /* the source's angle ahead of the nominal rotation, in rad */
    plant_vec axis;     /* exp(j angle) at the start of this sample */
    plant_vec turn;     /* its rotation over this sample */
    plant_cubic shape;  /* the cubic, relative to `axis` */
    int64_t steerings;  /* how often it has been steered */
} plant_grid;

/* Set the waveform for sample k, and for the later ones if nothing ramps. */
void plant_grid_steer(plant_grid *grid, int64_t k, plant_ramp voltage, plant_ramp angle_rad,
                      plant_ramp omega_offset);

/* Set the three sequences of a grid with harmonics, from a negative sequence, and from a factor and
 * an angle in rad for each phase's fundamental.
 */
void plant_grid_unbalance(plant_grid *grid, double negative, const plant_ramp sizes[3],
                          const plant_ramp angles[3]);

/* The nominal rotation at sample k, in rad, within one turn. */
double plant_grid_nominal_angle(const plant_grid *grid, int64_t k);

/* Whether the voltage is `shape`, turned by `axis`, and nothing else. */
int plant_grid_clean(const plant_grid *grid);

plant_cubic plant_grid_voltage(const plant_grid *grid, int64_t k);
/* The tones alone, in the source's frame, any number of samples after k. */
plant_vec plant_grid_tones(const plant_grid *grid, int64_t k, double later);
/* The zero sequence and its first three derivatives, by the nominal angle in place of samples. */
void plant_grid_zero_sequence(const plant_grid *grid, int64_t k, double zero[4]);
void plant_grid_advance(plant_grid *grid);

/* The same cubic, seen from `time` later. */
plant_cubic plant_cubic_shift(const plant_cubic *v, double time);

#endif
