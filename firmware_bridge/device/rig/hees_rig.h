/* The device's side of the hees native protocol, versions 1 and 2. This is the header to include.
 *
 * A hees_rig is a hees_device with direct banks, contactors, sources, a switch for each load,
 * feed-forward and array limits. Each structure has that of a hees_device as its `base`, and each
 * call keeps the rules of its namesake in hees_device.h.
 *
 * These structures may gain members at their ends, for which zero will mean "none". So initialise
 * them by name.
 */
#ifndef HEES_RIG_H
#define HEES_RIG_H

#include "hees_contactor.h"
#include "hees_device.h"
#include "hees_source.h"

#ifdef __cplusplus
extern "C" {
#endif

/* More verdicts. They are outside the enumeration so that a switch over it stays complete. */
#define HEES_NEEDS_VERSION_2 ((hees_verdict)12)
#define HEES_NOT_OFFERED ((hees_verdict)13)

/* Room in setpoints for fields that this library does not know. */
#define HEES_SPARE_BYTES 64u

/* Where a half bridge needs its bank's voltage to be. On the other side of the bus's, its diode
 * conducts whatever it is told. */
#define HEES_ANY_SIDE 0u
#define HEES_BELOW 1u
#define HEES_ABOVE 2u

/* How a bank meets the bus. All zeros is a bank behind a converter. */
typedef struct {
    bool direct;
    float idle_a;         /* The most that its current sensor reads when none flows. */
    uint32_t debounce_us; /* Its own, as it takes every step of the load until a converter does. */
    hees_contactor_config contactor;
    uint8_t bank_side;
    bool has_min_temperature;
    float min_temperature_c; /* Below it, any current trips, but for that of a precharge. */
} hees_wiring;

typedef struct {
    hees_config base; /* At most 32 banks and 16 loads. A direct bank's max_bus_a has no effect. */
    hees_wiring wiring[HEES_MAX_BANKS];
    uint8_t sources;
    hees_source_limits source_limits[HEES_MAX_SOURCES];
} hees_rig_config;

/* A direct bank's bus_a is its array_a. A load with no current sensor reads NaN. */
typedef struct {
    hees_readings base;
    bool auxiliary_closed[HEES_MAX_BANKS];
    hees_source_reading sources[HEES_MAX_SOURCES];
} hees_rig_readings;

typedef struct {
    hees_outputs base; /* Its loads_on is whether any load is on. */
    bool load_on[HEES_MAX_LOADS];
    hees_contactor_command contactors[HEES_MAX_BANKS];
    hees_source_command sources[HEES_MAX_SOURCES];
} hees_rig_outputs;

/* Magnitudes on the array side. Infinity is no limit. */
typedef struct {
    float discharge_a, charge_a;
} hees_array_limit;

/* What version 2 adds to hees_setpoints. Each count is zero if the host sent no such rows. */
typedef struct {
    uint16_t load_switches;
    uint8_t limited_banks, sources;
    float load_a, feed_forward_ohm;
    hees_array_limit array_limits[HEES_MAX_BANKS];
    hees_source_setpoint source_setpoints[HEES_MAX_SOURCES];
} hees_more_setpoints;

/* Read `base` as in hees_device.h, and the `state` and `fault` of `contactors[k]` and the `fault`
 * of `source_guards[s]`. The rest is private. */
typedef struct {
    hees_device base;
    const hees_rig_config *config;
    hees_more_setpoints held;
    bool energises;
    bool past_diode[HEES_MAX_BANKS];
    hees_contactor contactors[HEES_MAX_BANKS];
    hees_guard source_guards[HEES_MAX_SOURCES];
    float source_w[HEES_MAX_SOURCES];
    uint8_t inbox[HEES_SETPOINTS_2_BYTES(HEES_MAX_BANKS, HEES_MAX_SOURCES) + HEES_SPARE_BYTES +
                  HEES_CRC_BYTES];
} hees_rig;

bool hees_rig_init(hees_rig *rig, const hees_rig_config *config, uint32_t boot_id, uint32_t now_us);

void hees_rig_receive(hees_rig *rig, uint32_t now_us, const uint8_t *bytes, size_t count);

void hees_rig_step(hees_rig *rig, uint32_t now_us, const hees_rig_readings *readings,
                   hees_rig_outputs *outputs);

bool hees_rig_transmit(hees_rig *rig, uint32_t now_us, const hees_rig_readings *readings,
                       hees_frame *frame);

#ifdef __cplusplus
}
#endif
#endif
