/* Limits for the bundled four-bank rig. They lie outside the host's, so the host acts first. */
#include "board.h"

#ifndef BOARD_MAX_TTL_US
#define BOARD_MAX_TTL_US UINT32_C(500000)
#endif

#define SUPERCAPACITORS(series)                                                       \
    {                                                                                 \
        .min_voltage_v = 0.6f * (series), .max_voltage_v = 2.8f * (series),           \
        .max_discharge_a = 24.0f, .max_charge_a = 24.0f, .max_bus_a = 50.0f,          \
        .min_charge_temperature_c = -40.0f, .max_temperature_c = 65.0f,               \
        .may_charge_when_empty = true,                                                \
    }

#define LI_ION(series)                                                                \
    {                                                                                 \
        .min_voltage_v = 2.6f * (series), .max_voltage_v = 4.28f * (series),          \
        .max_discharge_a = 32.0f, .max_charge_a = 16.0f, .max_bus_a = 50.0f,          \
        .min_charge_temperature_c = 0.0f, .max_temperature_c = 65.0f,                 \
        .may_charge_when_empty = false,                                               \
    }

const hees_config board_config = {
    .identity = "four-bank",
    .banks = 4,
    .loads = 1,
    .abilities = HEES_CAN_DROOP | HEES_CAN_SWITCH_LOADS | HEES_CAN_MEASURE_TEMPERATURE,
    .sample_period_us = 10000,
    .max_ttl_us = BOARD_MAX_TTL_US,
    .debounce_us = 5000,
    .max_cti_v = 25.0f,
    .limits = {SUPERCAPACITORS(6.0f), SUPERCAPACITORS(2.0f), LI_ION(2.0f), LI_ION(3.0f)},
};
