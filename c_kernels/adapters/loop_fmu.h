/* Stepping an FMI 2 or FMI 3 co-simulation unit, which has been left in initialisation mode. */
#ifndef LOOP_FMU_H
#define LOOP_FMU_H

#include <stddef.h>
#include <stdint.h>

#define LOOP_FMU_MESSAGE_SIZE 1000
#define LOOP_FMU_WARNINGS 4

enum loop_fmi_status {
    LOOP_FMI_OK, LOOP_FMI_WARNING, LOOP_FMI_DISCARD, LOOP_FMI_ERROR, LOOP_FMI_FATAL
};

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
    char reason[LOOP_FMU_MESSAGE_SIZE]; /* the gravest message of this step, the first of several */
    int reason_status;
    char warnings[LOOP_FMU_WARNINGS][LOOP_FMU_MESSAGE_SIZE]; /* the first that differ */
    int warning_count;
} loop_fmu;

/* From now on, what is logged in this thread is this unit's. NULL drops it. */
void loop_fmu_listen(loop_fmu *self);

/* The loggers of FMI 2 and FMI 3. Many units hand them a wrong environment, so that is not used. */
void loop_fmi2_log(void *environment, const char *instance, int status, const char *category,
                   const char *format, ...);
void loop_fmi3_log(void *environment, int status, const char *category, const char *message);

/* The `advance` of a loop_ports. Initialisation ends at time 0, when the unit has its inputs. */
int loop_fmu_advance(void *model, double time_s, double step_s);

#endif
