/* A burst: some samples of some cases, in which nothing happens but the law and the circuit.
 *
 * Each inverter has a lane of the log, and the inverters of one vector have neighbouring lanes. A
 * burst steps copies, so a case changes only when it keeps its burst. What is worked out from the
 * log uses the functions of the ordinary step, and a test compares every signal with that step's.
 */
#ifndef LOOP_FAST_BURST_H
#define LOOP_FAST_BURST_H

#include <string.h>

#include "../plant/plant_math.h"
#include "loop_fast.h"

enum {
    LOOP_LAW_WORDS = sizeof(loop_fast_law) / 4,
    LOOP_PLANT_NUMBERS = sizeof(loop_fast_plant) / 8,
    LOOP_NETWORK_NUMBERS = 1 << 18
};

typedef struct { loop_case *one; int unit; } loop_lane;

/* A vector steps `used` lanes from `first` on. Its spare lanes repeat the first one. */
typedef struct {
    loop_lanes kernel;
    int first, used;
    int single; /* it has the plants too */
    /* What a lane still holds from the last burst: some settings, and the state at a sample. */
    const loop_unit *held[LOOP_MAX_LANES];
    int64_t held_at[LOOP_MAX_LANES];
} loop_vector;

/* A case in a burst. The rest is for a network: a `given` and a row of signals for each sample. */
typedef struct {
    loop_case *one;
    int lanes[LOOP_MAX_INVERTERS];
    plant_grid grid;
    plant_single single;
    double *given, *rows;
} loop_member;

/* For each lane: the squares of the least and of the greatest |i| and |e|. */
typedef struct { double low[2][LOOP_MAX_INVERTERS], high[2][LOOP_MAX_INVERTERS]; } loop_squares;

typedef struct {
    uint32_t laws[LOOP_MAX_INVERTERS][LOOP_LAW_WORDS * LOOP_MAX_LANES]; /* one for each vector */
    loop_fast_log log;
    double columns[SIGNAL_V_MAG][LOOP_CELLS];
    double plants[LOOP_PLANT_NUMBERS * LOOP_MAX_LANES];
    double networks[LOOP_NETWORK_NUMBERS];
    loop_squares at_samples, halfway;
    double motion[LOOP_MAX_INVERTERS]; /* the square of the largest */
    loop_lane lanes[LOOP_MAX_INVERTERS];
    loop_member members[LOOP_MAX_LANES];
    loop_vector vectors[LOOP_MAX_INVERTERS];
    int vector_count;
    plant_sensors sensors[LOOP_MAX_INVERTERS];
} loop_scratch;

/* The cell of a lane at a sample is sample * width + lane. */
typedef struct { loop_scratch *scratch; int members, width, count; } loop_burst;

static inline int loop_inverters(const loop_case *one) { return one->loop->monitor.unit_count; }
static inline loop_unit *loop_unit_in(loop_lane lane) { return lane.one->system->units + lane.unit; }

static inline plant_filter loop_logged(const loop_fast_log *log, int cell)
{
    return (plant_filter){{log->x[0][cell], log->x[1][cell]},
                          {log->x[2][cell], log->x[3][cell]},
                          {log->x[4][cell], log->x[5][cell]}};
}

/* Copy `count` numbers of `size` bytes, between a struct and one lane of its wide form. */
static inline void loop_copy_spaced(void *to, int to_step, const void *from, int from_step,
                                    int count, size_t size)
{
    for (int n = 0; n < count; n++)
        memcpy((char *)to + (size_t)(n * to_step) * size,
               (const char *)from + (size_t)(n * from_step) * size, size);
}

/* loop_fast_vectors.c */

/* Give each inverter a lane and each lane a vector. Returns the width of the log. */
int loop_fast_arrange(loop_scratch *scratch, int members, loop_lanes wide, int single);
/* Bring the law in one place of a vector up to date. Returns 0 if it already was. */
int loop_fast_pack(loop_scratch *scratch, int vector, int place);
/* Give the firmware and the bridge their new state, in each case that has kept the burst. */
void loop_fast_unpack(loop_burst burst);

/* loop_fast_single.c and loop_fast_network.c. A step returns 0 if some firmware meets a fault. */

int loop_fast_step_singles(loop_burst burst);
void loop_fast_keep_single(loop_burst burst, const loop_member *member);

/* How many of the LOOP_NETWORK_NUMBERS a case needs for each sample, and for one more. */
int loop_fast_network_numbers(const loop_case *one);
int loop_fast_step_networks(loop_burst burst);
int loop_fast_network_rings(loop_burst burst, const loop_member *member);
void loop_fast_show_network(loop_burst burst, const loop_member *member, loop_column *columns);
void loop_fast_keep_network(loop_burst burst, const loop_member *member, int looked_between);

/* loop_fast_signals.c */

/* The inverter whose signal a column is, or -1 if it is one of the network. */
int loop_fast_owner(const loop *self, int column);
/* A bit for each signal that is recorded or checked of any inverter in the next `count` samples.
 * That of SIGNAL_V_MAG stands for all of the network.
 */
uint64_t loop_fast_wanted(const loop *self, int count);
void loop_fast_square_sizes(loop_burst burst);
/* Work out the signals that follow from the log alone, for all lanes at once. Returns which. */
uint64_t loop_fast_show_log(loop_burst burst, int has_squares);
/* Feed the meters of a case, and say where each column of its row is. */
void loop_fast_show_case(loop_burst burst, const loop_member *member, uint64_t shown,
                         loop_column *columns);

/* loop_fast_halfway.c: what windows see between samples, as loop_between.c has it for smooth ones */

int loop_fast_looks_between(const loop *self, int count);
void loop_fast_survey(loop_burst burst);
void loop_fast_widen_halfway(loop_burst burst, const loop_member *member);

#endif
