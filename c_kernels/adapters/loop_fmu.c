#include "loop_fmu.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

typedef int fmi2_transfer(void *, const uint32_t *, size_t, void *);
typedef int fmi3_transfer(void *, const uint32_t *, size_t, void *, size_t);
typedef int fmi2_do_step(void *, double, double, int);
typedef int fmi3_do_step(void *, double, double, bool, bool *, bool *, bool *, double *);

static __thread loop_fmu *logging_fmu;

void loop_fmu_listen(loop_fmu *self)
{
    logging_fmu = self;
    if (self) self->reason[0] = 0;
}

void loop_fmi3_log(void *environment, int status, const char *category, const char *message)
{
    loop_fmu *self = logging_fmu;
    (void)environment, (void)category;
    if (!self || !message) return;
    if (!self->reason[0] || status > self->reason_status || self->reason_status == LOOP_FMI_OK) {
        snprintf(self->reason, sizeof self->reason, "%s", message);
        self->reason_status = status;
    }
    if (status == LOOP_FMI_OK || self->warning_count == LOOP_FMU_WARNINGS) return;
    for (int n = 0; n < self->warning_count; n++)
        if (!strncmp(self->warnings[n], message, LOOP_FMU_MESSAGE_SIZE - 1)) return;
    snprintf(self->warnings[self->warning_count++], LOOP_FMU_MESSAGE_SIZE, "%s", message);
}

void loop_fmi2_log(void *environment, const char *instance, int status, const char *category,
                   const char *format, ...)
{
    char message[LOOP_FMU_MESSAGE_SIZE];
    va_list values;
    (void)instance;
    if (!format) return;
    va_start(values, format);
    vsnprintf(message, sizeof message, format, values);
    va_end(values);
    loop_fmi3_log(environment, status, category, message);
}

static int take_fmi_status(loop_fmu *self, int status)
{
    if (status > LOOP_FMI_WARNING) self->status = status;
    return status <= LOOP_FMI_WARNING;
}

static int transfer_values(loop_fmu *self, const loop_transfer *transfers, int count)
{
    for (const loop_transfer *t = transfers; t < transfers + count; t++) {
        const int status =
            self->version == 2
                ? ((fmi2_transfer *)t->function)(self->instance, t->references, t->reference_count,
                                                 t->values)
                : ((fmi3_transfer *)t->function)(self->instance, t->references, t->reference_count,
                                                 t->values, t->value_count);
        if (!take_fmi_status(self, status)) return 0;
    }
    return 1;
}

static int step_fmu(loop_fmu *self, double time_s, double step_s)
{
    if (self->version == 2)
        return ((fmi2_do_step *)self->do_step)(self->instance, time_s, step_s, 1);
    bool event = false, end = false, early = false;
    double reached_s = 0;
    const int status = ((fmi3_do_step *)self->do_step)(self->instance, time_s, step_s, true, &event,
                                                       &end, &early, &reached_s);
    self->asked_to_end = end;
    return status;
}

int loop_fmu_advance(void *model, double time_s, double step_s)
{
    loop_fmu *self = model;
    loop_fmu_listen(self);
    if (!transfer_values(self, self->sets, self->set_count)) return 0;
    if (time_s == 0 && !take_fmi_status(self, self->exit_initialisation(self->instance))) return 0;
    if (!take_fmi_status(self, step_fmu(self, time_s, step_s)) || self->asked_to_end) return 0;
    return transfer_values(self, self->gets, self->get_count);
}
