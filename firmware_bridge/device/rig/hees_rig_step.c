/* One pass of a hees_rig: direct banks first, as all else depends on them. */
#include "hees_droop.h"
#include "hees_float.h"
#include "hees_rig.h"
#include "hees_session.h"

/* The converters hold a direct bank's current within this share of its trip levels. */
#define HELD_SHARE 0.95f
/* The least ratio of array to bus voltage, so that an empty array can begin to charge. */
#define LEAST_RATIO 0.02f

/* What the direct banks allow in this pass. */
typedef struct {
    bool halted;            /* One has tripped, or a precharge resistor alone feeds the bus. */
    bool unread;            /* One lacks a reading, so none of its limits can be held. */
    bool held;              /* One is on the bus. */
    hees_array_limit spare; /* How much more current those on the bus may give and take. */
} direct_banks;

/* The fault bit of a bank that is `used` while it is too cold for any current. */
static uint8_t frozen(const hees_wiring *wiring, const hees_pass *pass,
                      const hees_bank_reading *reading, bool used)
{
    const bool watched = used && wiring->has_min_temperature && pass->has_temperature;
    return watched && reading->temperature_c < wiring->min_temperature_c ? HEES_FAULT_COLD : 0u;
}

/* Whether the diode of a tripped converter has conducted. Then only stopping the rig helps. */
static bool trips_past_diode(hees_rig *rig, unsigned k, const hees_readings *readings)
{
    const uint8_t side = rig->config->wiring[k].bank_side;
    const float above_v = readings->banks[k].voltage_v - readings->cti_v;
    const bool conducts =
        (side == HEES_BELOW && above_v > 0.0f) || (side == HEES_ABOVE && above_v < 0.0f);
    rig->past_diode[k] = rig->base.guards[k].fault != 0u && (conducts || rig->past_diode[k]);
    return rig->past_diode[k];
}

/* Steps the guard of direct bank k. Returns whether it is sound. */
static bool guard_direct(hees_rig *rig, const hees_pass *pass, unsigned k,
                         const hees_rig_readings *readings)
{
    const hees_wiring *wiring = &rig->config->wiring[k];
    const hees_bank_reading *reading = &readings->base.banks[k];
    hees_contactor *contactor = &rig->contactors[k];
    hees_guard *guard = &rig->base.guards[k];
    /* Nothing is asked of a direct bank, so its measured current tells which way it is used. */
    const bool flows = reading->array_a > wiring->idle_a || reading->array_a < -wiring->idle_a;
    uint8_t breaches =
        pass->cti_breaches | hees_bank_breaches(&rig->config->base.limits[k], reading,
                                                pass->has_temperature,
                                                flows ? reading->array_a : 0.0f);
    const bool on_bus =
        !wiring->contactor.fitted ||
        hees_contactor_is_closed(contactor, &wiring->contactor, readings->auxiliary_closed[k]);
    breaches |= frozen(wiring, pass, reading, flows && on_bus);
    if (wiring->contactor.fitted &&
        hees_contactor_check(contactor, &wiring->contactor, pass->elapsed_us,
                             readings->auxiliary_closed[k], flows)) {
        breaches |= HEES_FAULT_BOARD;
    }
    const bool sound =
        hees_guard_step(guard, breaches, pass->elapsed_us, wiring->debounce_us, !pass->live);
    if (guard->fault == 0u) {
        contactor->fault = 0u;
    }
    return sound;
}

static void narrow_spare(const hees_rig *rig, const hees_pass *pass, unsigned k,
                         const hees_bank_reading *reading, hees_array_limit *spare)
{
    const hees_bank_limits *limits = &rig->config->base.limits[k];
    float discharge_a = HELD_SHARE * limits->max_discharge_a;
    float charge_a = HELD_SHARE * limits->max_charge_a;
    if (rig->held.limited_banks > 0u) {
        discharge_a = hees_lesser(discharge_a, rig->held.array_limits[k].discharge_a);
        charge_a = hees_lesser(charge_a, rig->held.array_limits[k].charge_a);
    }
    if (reading->voltage_v < limits->min_voltage_v) {
        discharge_a = 0.0f;
    }
    if (reading->voltage_v > limits->max_voltage_v ||
        (pass->has_temperature && reading->temperature_c < limits->min_charge_temperature_c)) {
        charge_a = 0.0f;
    }
    spare->discharge_a = hees_lesser(spare->discharge_a, discharge_a - reading->array_a);
    spare->charge_a = hees_lesser(spare->charge_a, charge_a + reading->array_a);
}

static direct_banks step_direct_banks(hees_rig *rig, const hees_pass *pass,
                                      const hees_rig_readings *readings, hees_rig_outputs *outputs)
{
    const hees_rig_config *config = rig->config;
    direct_banks found = {.spare = {FLT_MAX, FLT_MAX}};
    bool tripped = false, precharging = false;
    for (unsigned k = 0u; k < config->base.banks; k++) {
        if (config->wiring[k].direct && !guard_direct(rig, pass, k, readings)) {
            found.unread = true;
            tripped = tripped || rig->base.guards[k].fault != 0u;
        }
        tripped = trips_past_diode(rig, k, &readings->base) || tripped;
    }
    for (unsigned k = 0u; k < config->base.banks; k++) {
        const hees_contactor_config *contactor = &config->wiring[k].contactor;
        const hees_bank_reading *reading = &readings->base.banks[k];
        bool on_bus = config->wiring[k].direct;
        if (contactor->fitted) {
            const bool wanted =
                pass->live && !tripped && rig->base.held.chargers[k].mode == HEES_ON;
            const hees_contactor_command command = hees_contactor_move(
                &rig->contactors[k], contactor, wanted, reading->voltage_v - readings->base.cti_v);
            outputs->contactors[k] = command;
            precharging = precharging || command.precharge;
            on_bus = command.close && hees_contactor_is_closed(&rig->contactors[k], contactor,
                                                               readings->auxiliary_closed[k]);
        }
        if (on_bus) {
            found.held = true;
            narrow_spare(rig, pass, k, reading, &found.spare);
        }
    }
    found.halted = tripped || (precharging && !found.held);
    return found;
}

/* The sum of the load currents that are measured. */
static float measured_load_a(const hees_config *config, const hees_readings *readings)
{
    float sum_a = 0.0f;
    for (unsigned j = 0u; j < config->loads; j++) {
        if (hees_is_finite(readings->loads[j].bus_a)) {
            sum_a += readings->loads[j].bus_a;
        }
    }
    return sum_a;
}

/* Cuts a bus-side current to what keeps the array within `limit`. Each bound starts from the
 * measured currents, so it takes in the converter's losses without knowing them. */
static float within_array_limit_a(float wanted_a, const hees_array_limit *limit,
                                  const hees_bank_reading *reading, float cti_v)
{
    if (!(cti_v > 0.0f)) {
        return wanted_a;
    }
    const float ratio = hees_greater(LEAST_RATIO, reading->voltage_v / cti_v);
    const float high_a = reading->bus_a + (limit->discharge_a - reading->array_a) * ratio;
    const float low_a = reading->bus_a - (limit->charge_a + reading->array_a) * ratio;
    return hees_clamp(wanted_a, hees_lesser(0.0f, low_a), hees_greater(0.0f, high_a));
}

static bool is_working_converter(const hees_rig *rig, unsigned k)
{
    return !rig->config->wiring[k].direct && rig->base.held.chargers[k].mode != HEES_OFF &&
           rig->base.guards[k].fault == 0u;
}

/* Returns whether any converter is free of faults. */
static bool step_converters(hees_rig *rig, const hees_pass *pass, const direct_banks *direct,
                            const hees_readings *readings, hees_outputs *outputs)
{
    const hees_config *config = &rig->config->base;
    const hees_setpoints *held = &rig->base.held;
    const bool may_run = pass->live && !direct->halted && !direct->unread;
    float error_v = pass->error_v;
    if (rig->held.feed_forward_ohm > 0.0f) {
        const float more_a = measured_load_a(config, readings) - rig->held.load_a;
        error_v += rig->held.feed_forward_ohm * more_a;
    }
    uint32_t working = 0u;
    for (unsigned k = 0u; k < config->banks; k++) {
        working += is_working_converter(rig, k) ? 1u : 0u;
    }
    bool any_sound = false;
    for (unsigned k = 0u; k < config->banks; k++) {
        if (rig->config->wiring[k].direct) {
            continue;
        }
        const hees_charger *charger = &held->chargers[k];
        const hees_bank_reading *reading = &readings->banks[k];
        float wanted_a = may_run ? hees_target_a(charger, error_v, held->dead_band_v) : 0.0f;
        if (may_run && direct->held && is_working_converter(rig, k)) {
            /* What a converter gives less, the direct banks give more. Each has an equal share. */
            const float low_a = reading->bus_a - direct->spare.discharge_a / (float)working;
            const float high_a = reading->bus_a + direct->spare.charge_a / (float)working;
            wanted_a = hees_lesser(hees_greater(wanted_a, low_a), high_a);
            wanted_a = hees_clamp(wanted_a, charger->min_a, charger->max_a);
        }
        if (rig->held.limited_banks > 0u) {
            const hees_array_limit *limit = &rig->held.array_limits[k];
            wanted_a = within_array_limit_a(wanted_a, limit, reading, readings->cti_v);
        }
        hees_pass own = *pass;
        own.cti_breaches |=
            frozen(&rig->config->wiring[k], pass, reading, wanted_a > 0.0f || wanted_a < 0.0f);
        const hees_command command = hees_session_command(&rig->base, &own, k, reading, wanted_a);
        if (may_run) {
            outputs->chargers[k] = command;
        }
        any_sound = any_sound || rig->base.guards[k].fault == 0u;
    }
    return any_sound;
}

static hees_source_command step_source(hees_rig *rig, const hees_pass *pass, unsigned s,
                                       const hees_source_reading *reading, bool may_run)
{
    const hees_config *config = &rig->config->base;
    const hees_source_setpoint *setpoint = &rig->held.source_setpoints[s];
    const unsigned breaches = pass->cti_breaches | (reading->board_fault ? HEES_FAULT_BOARD : 0u) |
                              (hees_is_finite(reading->bus_a) ? 0u : HEES_FAULT_READING);
    hees_guard *guard = &rig->source_guards[s];
    hees_guard_step(guard, (uint8_t)breaches, pass->elapsed_us, config->debounce_us, !pass->live);
    hees_source_command command = {false, 0.0f, 0.0f};
    /* One missed reading does not stop it, as a fuel cell takes long to start again. */
    if (may_run && guard->fault == 0u && setpoint->mode != HEES_OFF) {
        command.on = true;
        command.power_w = hees_source_power_w(&rig->config->source_limits[s], setpoint,
                                              reading->state, rig->source_w[s], pass->elapsed_us);
        command.max_bus_v = setpoint->max_bus_v > 0.0f
                                ? hees_lesser(setpoint->max_bus_v, config->max_cti_v)
                                : config->max_cti_v;
    }
    rig->source_w[s] = command.power_w;
    return command;
}

void hees_rig_step(hees_rig *rig, uint32_t now_us, const hees_rig_readings *readings,
                   hees_rig_outputs *outputs)
{
    *outputs = (hees_rig_outputs){0};
    if (!hees_session_advance(&rig->base, now_us)) {
        return;
    }
    const hees_pass pass = hees_session_pass(&rig->base, readings->base.cti_v, rig->energises);
    const direct_banks direct = step_direct_banks(rig, &pass, readings, outputs);
    const bool has_converter =
        step_converters(rig, &pass, &direct, &readings->base, &outputs->base);
    /* With nothing to hold the bus, a load or a source could drive it anywhere. */
    const bool may_run = pass.live && !direct.halted && (direct.held || has_converter);
    for (unsigned j = 0u; j < rig->config->base.loads; j++) {
        outputs->load_on[j] = may_run && ((unsigned)rig->held.load_switches >> j & 1u) != 0u;
        outputs->base.loads_on = outputs->base.loads_on || outputs->load_on[j];
    }
    for (unsigned s = 0u; s < rig->config->sources; s++) {
        outputs->sources[s] = step_source(rig, &pass, s, &readings->sources[s], may_run);
    }
}
