/* Contactors: the order in which they close, and the watch on their auxiliary contacts.
 *
 *   all open --> precharge on --link charged--> DC on --> precharge off --> ready --> AC on
 *
 * The firmware does not know the source's voltage. So the link is charged when it has risen by less
 * than `settled` in a time constant of the precharge resistor. It must also lie above `vdc_min`,
 * and above the peak to which the bridge's diodes alone would charge it from the bus.
 *
 * With an AC contactor, the bridge first raises the filter to the voltage of the bus beyond it.
 *
 * A contact that has not followed its coil in time, or that moves by itself, is a fault: welded if
 * it is closed, and else dead. A stop or a trip takes every coil off.
 */
#ifndef DVOC_CONTACTORS_H
#define DVOC_CONTACTORS_H

#include "dvoc_supervisor.h"

#define DVOC_CONTACTORS 3

typedef struct {
    dvoc_word fitted;                      /* the dvoc_switch bits of those that there are */
    dvoc_word close_samples, open_samples; /* how long a contact may take to follow its coil */
    dvoc_word bounce_samples;              /* how long it may then disagree */
    dvoc_word window_samples;              /* the time constant */
    dvoc_word precharge_samples;           /* how long the link may take to charge */
    dvoc_real settled, vdc_min;
    dvoc_real rise; /* of the filter's voltage, in each sample */
} dvoc_contactors_limits;

typedef struct {
    dvoc_word coils;
    dvoc_word followed; /* the contacts that have agreed with their coil since it last changed */
    dvoc_word was_wrong; /* those that disagreed in the last sample, */
    dvoc_word disagreed[DVOC_CONTACTORS]; /* and for how many samples */
    dvoc_word charging;                   /* samples since the precharge contactor closed */
    dvoc_real vdc_before;                 /* a time constant ago */
    dvoc_word joined;                     /* 1 once the AC contactor has closed in this start */
    dvoc_real ceiling;                    /* of the filter's voltage, until then */
    dvoc_word energised;                  /* 1 once the filter has had a voltage */
} dvoc_contactors_state;

void dvoc_contactors_init(dvoc_contactors_state *state);

/* Switch the coils of some contactors on or off. */
void dvoc_contactors_set(dvoc_contactors_state *state, dvoc_word which, int on);

/* Hold the auxiliary contacts against the coils. Returns the fault. */
uint32_t dvoc_contactors_watch(dvoc_contactors_state *state, const dvoc_contactors_limits *limits,
                               dvoc_word closed);

/* A sample after the command to start. `e` is the filter's voltage. Returns the fault. */
uint32_t dvoc_contactors_precharge(dvoc_contactors_state *state,
                                   const dvoc_contactors_limits *limits, dvoc_word closed,
                                   dvoc_real vdc, dvoc_vec e);

/* Whether the gates may come on. */
int dvoc_contactors_ready(const dvoc_contactors_state *state, const dvoc_contactors_limits *limits,
                          dvoc_word closed);

/* End a sample in the supervisor's mode. Returns the coils. */
dvoc_word dvoc_contactors_coils(dvoc_contactors_state *state, const dvoc_contactors_limits *limits,
                                dvoc_word mode);

#endif
