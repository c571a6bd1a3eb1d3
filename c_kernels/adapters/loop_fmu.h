/* Stepping an FMI 2 or FMI 3 co-simulation unit, which has been left in initialisation mode. */
#ifndef LOOP_FMU_H
#define LOOP_FMU_H

#include <stddef.h>
#include <stdint.h>

/* A call such as fmi2SetReal or fmi3GetFloat64, for all the ports of one type. */
typedef struct {
    void (*function)(void);
    const uint32_t *references;
    size_t reference_count, value_count;
    void *values;
} loop_transfer;

typedef struct {
    int version;
    void *instance;
    int (*exit_initialisation)(void *instance);
    void (*do_step)(void);
    const loop_transfer *sets, *gets;
    int set_count, get_count;
    int status;       /* of the call that failed */
    int asked_to_end; /* the unit itself ended the simulation */
} loop_fmu;

/* The `advance` of a loop_ports. Initialisation ends at time 0, when the unit has its inputs. */
int loop_fmu_advance(void *model, double time_s, double step_s);

#endif
