/* A model with named ports, such as a firmware's variables or an FMU, wired to the bench's signals.
 *
 * In a controller file, the signals have the names below, in lower case.
 */
#ifndef LOOP_PORTS_H
#define LOOP_PORTS_H

#include "loop_controller.h"
#include "loop_wire.h"

enum loop_port_input {
    INPUT_E_A, INPUT_E_B, INPUT_E_C, INPUT_E_AB, INPUT_E_BC, INPUT_E_CA,
    INPUT_V_A, INPUT_V_B, INPUT_V_C, INPUT_V_AB, INPUT_V_BC, INPUT_V_CA,
    INPUT_V_NEAR_A, INPUT_V_NEAR_B, INPUT_V_NEAR_C,
    INPUT_V_NEAR_AB, INPUT_V_NEAR_BC, INPUT_V_NEAR_CA,
    INPUT_V_FAR_A, INPUT_V_FAR_B, INPUT_V_FAR_C, INPUT_V_FAR_AB, INPUT_V_FAR_BC, INPUT_V_FAR_CA,
    INPUT_I_A, INPUT_I_B, INPUT_I_C,
    INPUT_IG_A, INPUT_IG_B, INPUT_IG_C,
    INPUT_VDC, INPUT_IDC, INPUT_P_REF, INPUT_Q_REF,
    INPUT_TIME_S,  /* since the model's first step */
    INPUT_RUN,     /* 1 from a start command until a stop or a trip */
    INPUT_START, INPUT_STOP, INPUT_RESET, INPUT_COMMAND, /* their wires have codes */
    INPUT_SYNCHRONISE, INPUT_ISLAND, /* each is 1 from its command until the breaker is there */
    /* The auxiliary contacts, in the order of the bits of a hil_switch. */
    INPUT_PRECHARGE_CLOSED, INPUT_DC_CLOSED, INPUT_AC_CLOSED, INPUT_BREAKER_CLOSED,
    LOOP_PORT_INPUTS
};

enum loop_port_output {
    OUTPUT_U_A, OUTPUT_U_B, OUTPUT_U_C, /* each leg's voltage, from the middle of the DC link */
    OUTPUT_M_A, OUTPUT_M_B, OUTPUT_M_C, /* the same over half the DC voltage */
    OUTPUT_DUTY_A, OUTPUT_DUTY_B, OUTPUT_DUTY_C,
    OUTPUT_GATES, OUTPUT_FAULT,
    OUTPUT_ANGLE_RAD, OUTPUT_FREQUENCY_HZ, OUTPUT_E_REF, OUTPUT_RHO,
    OUTPUT_CLOSE_PRECHARGE, OUTPUT_CLOSE_DC, OUTPUT_CLOSE_AC, OUTPUT_CLOSE_BREAKER, /* likewise */
    LOOP_PORT_OUTPUTS
};

typedef struct {
    loop_wire *inputs, *outputs, *shown; /* the outputs begin with the legs a, b and c */
    int input_count, output_count, shown_count;
    double *shown_values; /* what the `shown` had after the last step */
    /* Take the inputs at this time, and give the outputs. Returns 0 if that failed. */
    int (*advance)(void *model, double time_s, double step_s);
    void *model;
    double sample_rate_hz;
    int64_t steps;
    int run;
    int booting; /* a start that came at power-up is held until the controller heeds it */
    uint32_t breaker_command; /* that is yet to be carried out */
    hil_output output;        /* of the last step */
    int has_news;             /* whether more of it than the duties may have changed then */
} loop_ports;

/* Call it first, when the wires are in place. */
void loop_ports_connect(loop_ports *self);

/* Give the inputs their values for the power-up: all is at rest, and there is no command. */
void loop_ports_rest(loop_ports *self, float vdc);

/* A model with no output for the gates switches whenever it reports no fault. What it does not
 * report is NaN. Returns 0 if the model failed.
 */
int loop_ports_step(loop_ports *self, const dvoc_input *input);

#endif
