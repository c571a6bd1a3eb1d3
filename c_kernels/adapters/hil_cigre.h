/* The structs of the IEEE/CIGRE interface for models in a library, in their natural alignment.
 *
 * The host allocates everything. The inputs, the outputs and the parameters each lie in one buffer,
 * laid out as a C struct of the members that `cigre_info` lists.
 */
#ifndef HIL_CIGRE_H
#define HIL_CIGRE_H

#include <stdint.h>

enum cigre_type {
    CIGRE_CHAR = 1,
    CIGRE_INT8, CIGRE_UINT8, CIGRE_INT16, CIGRE_UINT16, CIGRE_INT32, CIGRE_UINT32,
    CIGRE_FLOAT, CIGRE_DOUBLE, CIGRE_STRING
};
enum cigre_status { CIGRE_OK, CIGRE_MESSAGE, CIGRE_ERROR };
enum cigre_mode { CIGRE_EMT = 1, CIGRE_RMS = 2 };

typedef struct {
    const char *name, *description, *unit;
    int32_t type, width;
} cigre_port;

/* A value of any type begins at the first byte. */
typedef union { double real; int32_t integer; const char *text; } cigre_value;

typedef struct {
    const char *name, *group, *description, *unit;
    int32_t type, fixed;
    cigre_value initial, least, most;
} cigre_parameter;

typedef struct {
    uint8_t interface_version[4];
    const char *name, *version, *description, *information, *created, *creator;
    const char *modified, *modifier, *comment, *history;
    double step_s;
    uint8_t mode; /* the sum of the modes that it supports */
    int32_t input_count;
    const cigre_port *inputs;
    int32_t output_count;
    const cigre_port *outputs;
    int32_t parameter_count;
    const cigre_parameter *parameters;
    int32_t int_state_count, float_state_count, double_state_count;
} cigre_info;

typedef struct {
    void *inputs, *outputs, *parameters;
    double time_s;
    uint8_t mode;
    const char *error, *message;
    int32_t *int_states;
    float *float_states;
    double *double_states;
} cigre_instance;

#endif
