#include "loop_fmu.h"

#include <stdbool.h>

enum { FMI_WARNING = 1 }; /* the worst status after which a unit can go on */

typedef int fmi2_transfer(void *, const uint32_t *, size_t, void *);
typedef int fmi3_transfer(void *, const uint32_t *, size_t, void *, size_t);
typedef int fmi2_do_step(void *, double, double, int);
typedef int fmi3_do_step(void *, double, double, bool, bool *, bool *, bool *, double *);

static int take_fmi_status(loop_fmu *self, int status)
{
    if (status > FMI_WARNING) self->status = status;
    return status <= FMI_WARNING;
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
    if (!transfer_values(self, self->sets, self->set_count)) return 0;
    if (time_s == 0 && !take_fmi_status(self, self->exit_initialisation(self->instance))) return 0;
    if (!take_fmi_status(self, step_fmu(self, time_s, step_s)) || self->asked_to_end) return 0;
    return transfer_values(self, self->gets, self->get_count);
}
