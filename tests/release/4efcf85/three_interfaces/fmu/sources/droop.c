/* The law as an FMI 2 unit for co-simulation. A tool such as Simulink or OpenModelica writes this
 * part for you.
 *
 *   hil run examples/set_points.toml --controller examples/three_interfaces/fmu.toml
 */
#include <stdlib.h>

#include "../../law.h"
#include "fmi2FunctionTypes.h"

typedef struct {
    union { /* a value reference is a place in `values` */
        struct { law_input in; double u[3], omega; law_gains gains; };
        double values[15];
    };
    law_state state;
} unit;

void *fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                      const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logs)
{
    unit *self = calloc(1, sizeof(unit));
    if (self) self->gains = (law_gains){0.04, 0.05, 0.05};
    return self;
}

fmi2Status fmi2SetReal(unit *self, const fmi2ValueReference *at, size_t count, const double *values)
{
    for (size_t n = 0; n < count; n++) self->values[at[n]] = values[n];
    return fmi2OK;
}

fmi2Status fmi2GetReal(unit *self, const fmi2ValueReference *at, size_t count, double *values)
{
    for (size_t n = 0; n < count; n++) values[n] = self->values[at[n]];
    return fmi2OK;
}

fmi2Status fmi2DoStep(unit *self, double time_s, double step_s, fmi2Boolean no_return)
{
    if (fabs(step_s * SAMPLE_RATE_HZ - 1) > 1e-9) return fmi2Error;
    law_step(&self->state, &self->gains, &self->in, self->u);
    self->omega = self->state.omega;
    return fmi2OK;
}

void fmi2FreeInstance(unit *self) { free(self); }
const char *fmi2GetVersion(void) { return "2.0"; }
const char *fmi2GetTypesPlatform(void) { return "default"; }

/* The standard demands all the other functions too. */
#define DONE(name) fmi2Status fmi2##name() { return fmi2OK; }
#define REFUSED(name) fmi2Status fmi2##name() { return fmi2Error; }
DONE(SetDebugLogging) DONE(SetupExperiment) DONE(EnterInitializationMode)
DONE(ExitInitializationMode) DONE(Terminate)
REFUSED(Reset) REFUSED(GetInteger) REFUSED(GetBoolean) REFUSED(GetString) REFUSED(SetInteger)
REFUSED(SetBoolean) REFUSED(SetString) REFUSED(GetFMUstate) REFUSED(SetFMUstate)
REFUSED(FreeFMUstate) REFUSED(SerializedFMUstateSize) REFUSED(SerializeFMUstate)
REFUSED(DeSerializeFMUstate) REFUSED(GetDirectionalDerivative) REFUSED(SetRealInputDerivatives)
REFUSED(GetRealOutputDerivatives) REFUSED(CancelStep) REFUSED(GetStatus) REFUSED(GetRealStatus)
REFUSED(GetIntegerStatus) REFUSED(GetBooleanStatus) REFUSED(GetStringStatus)
