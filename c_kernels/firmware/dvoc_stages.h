/* Timed trips, as grid codes set them: a level, and how long it may be passed.
 *
 * They look at the terminals: while the current is limited, the capacitor's voltage differs from
 * theirs by several percent, and the oscillator's frequency by several hertz. At each sample,
 *
 *   v = e - z_g ig - l_g (ig - exp(j h) ig_before) / h
 *
 * where the last term is for all but a steady positive sequence. Once in each nominal cycle n, with
 * V the positive sequence of v over that cycle:
 *
 *   lowest, highest = the extremes of the mean squares of the line or phase voltages
 *   f(n)            = the angle from V(n - 1) to V(n), over the time of a cycle
 *   omega_offset    = (f(n) + f(n - 1)) / 2
 *   heading         = omega_offset + 0.75 (f(n) - f(n - 2))
 *
 * On a weak grid the terminals take several cycles to follow a step of the grid's frequency. So a
 * frequency stage also counts while the frequency is heading beyond its level. Under half the rated
 * voltage, f is the oscillator's. The measuring takes four samples, and the stages one each, so
 * that no step is much the longest.
 */
#ifndef DVOC_STAGES_H
#define DVOC_STAGES_H

#include "dvoc_protection.h"

#define DVOC_STAGES 10
/* The samples of a cycle that measure and time the one before. */
#define DVOC_STAGES_BUSY 14

/* A phase voltage is taken to the star point of the capacitors, so it has no zero sequence. */
enum dvoc_stage_voltages {
    DVOC_LINE_VOLTAGES = 0,
    DVOC_PHASE_VOLTAGES = 1,
    DVOC_BOTH_VOLTAGES = 2,
    DVOC_NO_VOLTAGES = 3 /* nothing looks at them */
};

/* `fault` says which of the four kinds it is, or 0 for none. `level` is a voltage squared, or
 * omega - 1. The stage trips when the level has been passed for `cycles` in a row.
 */
typedef struct { dvoc_word fault; dvoc_real level; dvoc_word cycles; } dvoc_stage;

typedef struct {
    dvoc_word cycle_samples;
    dvoc_vec z_g;
    dvoc_stage stage[DVOC_STAGES];
    dvoc_word voltages;
    dvoc_vec turn, cycle_turn; /* the nominal rotation over a sample, and over a cycle's samples */
    dvoc_real per_cycle;       /* 1 over the angle of that second rotation */
    dvoc_real l_g_per_h;
} dvoc_stages_limits;

typedef struct {
    dvoc_word samples;
    dvoc_real sums[4]; /* of the three lines' squares, and of the oscillator's omega - 1 */
    dvoc_word measured; /* 1 once a cycle has been measured, which gave these: */
    dvoc_real lowest, highest, omega_offset;
    dvoc_word passed[DVOC_STAGES];
    dvoc_real heading, f[2]; /* f(n) and f(n - 1) */
    dvoc_alpha_beta phasor_sum, phasor, ig_before;
    dvoc_word ended;              /* 1 once a cycle has ended, which gave these: */
    dvoc_real ended_sums[4];      /* the last one becomes f(n) */
    dvoc_alpha_beta ended_phasor; /* V(n) */
    dvoc_vec turned; /* from the phasor that was expected to the one that came, or 0 */
} dvoc_stages_state;

void dvoc_stages_reset(dvoc_stages_state *state);

/* Returns the fault, if a stage trips. `omega_offset` is the oscillator's. */
uint32_t dvoc_stages_step(dvoc_stages_state *state, const dvoc_stages_limits *limits,
                          const dvoc_lcl *x, dvoc_real omega_offset);

/* The end of that step: do the sample's share of measuring and timing, or end the cycle. */
uint32_t dvoc_stages_judge(dvoc_stages_state *state, const dvoc_stages_limits *limits);

#endif
