/* The firmware's own limits, which no message can change. */
#ifndef HEES_LIMITS_H
#define HEES_LIMITS_H

#include "hees_types.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Bits of a bank's fault byte. */
#define HEES_FAULT_OVERVOLTAGE 0x01u
#define HEES_FAULT_UNDERVOLTAGE 0x02u
#define HEES_FAULT_OVERCURRENT 0x04u
#define HEES_FAULT_HOT 0x08u
#define HEES_FAULT_COLD 0x10u
#define HEES_FAULT_CTI_OVERVOLTAGE 0x20u
#define HEES_FAULT_READING 0x40u
#define HEES_FAULT_BOARD 0x80u

/* A fault clears once its cause has been gone, and the whole rig off, for this long. */
#define HEES_FAULT_HOLD_US UINT32_C(1000000)

/* For a whole array. Currents are magnitudes. */
typedef struct {
    float min_voltage_v, max_voltage_v;
    float max_discharge_a, max_charge_a; /* Array side: trip levels. */
    float max_bus_a;                     /* Bus side: no more is ever commanded. */
    float min_charge_temperature_c, max_temperature_c;
    bool may_charge_when_empty; /* True for a supercapacitor, which is sound at 0 V. */
} hees_bank_limits;

/* All zeros is the initial state. */
typedef struct {
    uint32_t beyond_us, calm_us;
    uint8_t fault;
} hees_guard;

bool hees_limits_are_sound(const hees_bank_limits *limits);

/* The fault bits of one reading. `wanted_a` is the current that the host asks for. */
uint8_t hees_bank_breaches(const hees_bank_limits *limits, const hees_bank_reading *reading,
                           bool has_temperature, float wanted_a);

/* Debounces, latches and clears. Returns whether the charger may run. */
bool hees_guard_step(hees_guard *guard, uint8_t breaches, uint32_t elapsed_us,
                     uint32_t debounce_us, bool rig_is_off);

#ifdef __cplusplus
}
#endif
#endif
