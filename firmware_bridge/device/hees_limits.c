#include "hees_limits.h"

#include "hees_float.h"

bool hees_limits_are_sound(const hees_bank_limits *limits)
{
    return hees_is_finite(limits->min_voltage_v) && hees_is_finite(limits->max_voltage_v) &&
           limits->min_voltage_v < limits->max_voltage_v &&
           hees_is_magnitude(limits->max_discharge_a) && hees_is_magnitude(limits->max_charge_a) &&
           hees_is_finite(limits->max_bus_a) && limits->max_bus_a > 0.0f &&
           hees_is_finite(limits->min_charge_temperature_c) &&
           hees_is_finite(limits->max_temperature_c);
}

uint8_t hees_bank_breaches(const hees_bank_limits *limits, const hees_bank_reading *reading,
                           bool has_temperature, float wanted_a)
{
    unsigned found = reading->board_fault ? HEES_FAULT_BOARD : 0u;
    if (!hees_is_finite(reading->voltage_v) || !hees_is_finite(reading->array_a) ||
        !hees_is_finite(reading->bus_a) ||
        (has_temperature && !hees_is_finite(reading->temperature_c))) {
        return (uint8_t)(found | HEES_FAULT_READING);
    }
    if (reading->voltage_v > limits->max_voltage_v) {
        found |= HEES_FAULT_OVERVOLTAGE;
    }
    if (reading->voltage_v < limits->min_voltage_v &&
        (wanted_a > 0.0f || !limits->may_charge_when_empty)) {
        found |= HEES_FAULT_UNDERVOLTAGE;
    }
    if (reading->array_a > limits->max_discharge_a || reading->array_a < -limits->max_charge_a) {
        found |= HEES_FAULT_OVERCURRENT;
    }
    if (has_temperature && reading->temperature_c > limits->max_temperature_c) {
        found |= HEES_FAULT_HOT;
    }
    if (has_temperature && reading->temperature_c < limits->min_charge_temperature_c &&
        wanted_a < 0.0f) {
        found |= HEES_FAULT_COLD;
    }
    return (uint8_t)found;
}

static uint32_t count_up_us(uint32_t timer_us, uint32_t elapsed_us, uint32_t top_us)
{
    return elapsed_us < top_us - timer_us ? timer_us + elapsed_us : top_us;
}

bool hees_guard_step(hees_guard *guard, uint8_t breaches, uint32_t elapsed_us,
                     uint32_t debounce_us, bool rig_is_off)
{
    /* The timer runs down as fast as it runs up, so a breach that comes and goes still adds up. */
    if (breaches == 0u) {
        guard->beyond_us -= elapsed_us < guard->beyond_us ? elapsed_us : guard->beyond_us;
    } else {
        guard->beyond_us = count_up_us(guard->beyond_us, elapsed_us, debounce_us);
        if (guard->beyond_us == debounce_us || (breaches & HEES_FAULT_BOARD) != 0u) {
            guard->fault |= breaches;
        }
    }
    /* Only with the rig off, so that a bank never comes back in the middle of a run. */
    if (breaches == 0u && rig_is_off) {
        guard->calm_us = count_up_us(guard->calm_us, elapsed_us, HEES_FAULT_HOLD_US);
    } else {
        guard->calm_us = 0u;
    }
    if (guard->calm_us == HEES_FAULT_HOLD_US) {
        guard->fault = 0u;
    }
    /* Without a reading no limit can be checked, so that does not wait for the debounce. */
    return guard->fault == 0u && (breaches & HEES_FAULT_READING) == 0u;
}
