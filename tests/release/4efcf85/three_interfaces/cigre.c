/* The law with the IEEE/CIGRE interface. Like most such models, it works in kV, kA and MW.
 *
 *   hil run examples/set_points.toml --controller examples/three_interfaces/cigre.toml
 */
#include "hil_cigre.h"
#include "law.h"

typedef struct { double V[3], I1[3], Pref, Qref; } inputs;
typedef struct { double E[3], omega; } outputs;
typedef struct { double Vbase, Sbase; law_gains gains; } parameters;

static const cigre_port input_ports[] = {
    {"V", "Capacitor voltages", "kV", CIGRE_DOUBLE, 3},
    {"I1", "Inverter currents", "kA", CIGRE_DOUBLE, 3},
    {"Pref", "Active power set point", "MW", CIGRE_DOUBLE, 1},
    {"Qref", "Reactive power set point", "Mvar", CIGRE_DOUBLE, 1}};
static const cigre_port output_ports[] = {
    {"E", "Leg voltages", "kV", CIGRE_DOUBLE, 3},
    {"omega", "Frequency", "pu", CIGRE_DOUBLE, 1}};
static const cigre_parameter parameter_list[] = {
    {"Vbase", "", "Rated line voltage", "kV", CIGRE_DOUBLE, 1, {0.208}, {0.001}, {1000}},
    {"Sbase", "", "Rated power", "MVA", CIGRE_DOUBLE, 1, {0.0015}, {1e-6}, {10000}},
    {"frequency_droop", "", "Frequency droop", "pu", CIGRE_DOUBLE, 0, {0.04}, {0}, {1}},
    {"voltage_droop", "", "Voltage droop", "pu", CIGRE_DOUBLE, 0, {0.05}, {0}, {1}},
    {"damping_r", "", "Damping resistance", "pu", CIGRE_DOUBLE, 0, {0.05}, {0}, {1}}};

const cigre_info *Model_GetInfo(void)
{
    static const cigre_info info = {
        .interface_version = {1, 1, 0, 0},
        .name = "Droop",
        .step_s = 1 / SAMPLE_RATE_HZ,
        .mode = CIGRE_EMT,
        .input_count = 4, .inputs = input_ports,
        .output_count = 2, .outputs = output_ports,
        .parameter_count = 5, .parameters = parameter_list,
        .double_state_count = sizeof(law_state) / sizeof(double)};
    return &info;
}

int32_t Model_Initialize(cigre_instance *instance)
{
    *(law_state *)instance->double_states = (law_state){0};
    return CIGRE_OK;
}

int32_t Model_Outputs(cigre_instance *instance)
{
    const inputs *in = instance->inputs;
    const parameters *given = instance->parameters;
    outputs *out = instance->outputs;
    law_state *state = (law_state *)instance->double_states;
    const double kv = given->Vbase * sqrt(2.0 / 3), ka = given->Sbase / (1.5 * kv);

    const law_input per_unit = {{in->V[0] / kv, in->V[1] / kv, in->V[2] / kv},
                                {in->I1[0] / ka, in->I1[1] / ka, in->I1[2] / ka},
                                in->Pref / given->Sbase,
                                in->Qref / given->Sbase};
    law_step(state, &given->gains, &per_unit, out->E);
    for (int leg = 0; leg < 3; leg++) out->E[leg] *= kv;
    out->omega = state->omega;
    return CIGRE_OK;
}
