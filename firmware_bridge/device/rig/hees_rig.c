/* A hees_rig's start, and its end of the link. hees_rig_step.c has its control. */
#include "hees_rig.h"

#include "hees_bytes.h"
#include "hees_float.h"
#include "hees_rig_codec.h"
#include "hees_session.h"

/* Banks and loads travel as bits. */
#define MOST_BANKS 32u
#define MOST_LOADS 16u

static bool wiring_is_sound(const hees_wiring *wiring)
{
    if (wiring->bank_side > HEES_ABOVE || !hees_is_finite(wiring->min_temperature_c)) {
        return false;
    }
    if (!wiring->direct) {
        return !wiring->contactor.fitted;
    }
    return hees_is_positive(wiring->idle_a) && wiring->debounce_us <= HEES_FAULT_HOLD_US &&
           (!wiring->contactor.fitted || hees_contactor_is_sound(&wiring->contactor));
}

/* For a configuration whose base is sound. */
static bool config_is_sound(const hees_rig_config *config)
{
    bool sound = config->base.banks <= MOST_BANKS && config->base.loads <= MOST_LOADS &&
                 config->sources <= HEES_MAX_SOURCES;
    for (unsigned k = 0u; sound && k < config->base.banks; k++) {
        sound = wiring_is_sound(&config->wiring[k]);
    }
    for (unsigned s = 0u; sound && s < config->sources; s++) {
        sound = hees_is_positive(config->source_limits[s].max_power_w) &&
                hees_is_magnitude(config->source_limits[s].max_w_per_s);
    }
    return sound;
}

bool hees_rig_init(hees_rig *rig, const hees_rig_config *config, uint32_t boot_id, uint32_t now_us)
{
    *rig = (hees_rig){0};
    if (config != NULL && hees_device_init(&rig->base, &config->base, boot_id, now_us) &&
        config_is_sound(config)) {
        rig->config = config;
        return true;
    }
    rig->base.config = NULL;
    return false;
}

static bool needs_version_2(const hees_rig_config *config)
{
    bool needs = config->sources > 0u;
    for (unsigned k = 0u; k < config->base.banks; k++) {
        needs = needs || config->wiring[k].direct;
    }
    return needs;
}

static unsigned abilities_used(const hees_more_setpoints *more, uint8_t loads)
{
    const uint32_t every_load = (UINT32_C(1) << loads) - 1u;
    const uint32_t switches = more->load_switches & every_load;
    return (more->feed_forward_ohm > 0.0f ? HEES_CAN_FEED_FORWARD : 0u) |
           (switches != 0u && switches != every_load ? HEES_CAN_SWITCH_EACH_LOAD : 0u) |
           (more->limited_banks > 0u ? HEES_CAN_LIMIT_ARRAYS : 0u);
}

static hees_verdict take_packet(hees_rig *rig, size_t size)
{
    /* Decoded aside, so that a refused packet changes nothing. */
    const hees_rig_config *config = rig->config;
    hees_header header;
    hees_setpoints wanted = {0};
    hees_more_setpoints more = {0};
    hees_verdict verdict = hees_rig_decode(rig->inbox, size, &header, &wanted, &more);
    if (verdict != HEES_ACCEPTED) {
        return verdict;
    }
    /* A host of version 1 would take a direct bank for a converter. */
    if (rig->inbox[0] == 1u && needs_version_2(config)) {
        return HEES_NEEDS_VERSION_2;
    }
    if ((more.sources != 0u && more.sources != config->sources) ||
        (abilities_used(&more, config->base.loads) & ~(unsigned)config->base.abilities) != 0u) {
        return HEES_NOT_OFFERED;
    }
    bool energises = hees_energises(&wanted);
    for (unsigned s = 0u; s < more.sources; s++) {
        energises = energises || more.source_setpoints[s].mode != HEES_OFF;
    }
    verdict = hees_session_hold(&rig->base, &header, &wanted, energises);
    if (verdict == HEES_ACCEPTED) {
        rig->held = more;
        rig->energises = energises;
    }
    return verdict;
}

void hees_rig_receive(hees_rig *rig, uint32_t now_us, const uint8_t *bytes, size_t count)
{
    if (!hees_session_advance(&rig->base, now_us)) {
        return;
    }
    for (size_t i = 0u; i < count; i++) {
        size_t size = 0u;
        const hees_frame_status status =
            hees_deframe_up_to(&rig->base.deframer, bytes[i], rig->inbox, sizeof rig->inbox, &size,
                               HEES_MAX_ENCODED_2_BYTES);
        if (status != HEES_FRAME_PENDING) {
            hees_session_count(
                &rig->base, status == HEES_FRAME_READY ? take_packet(rig, size) : HEES_BAD_FRAME);
        }
    }
}

bool hees_rig_transmit(hees_rig *rig, uint32_t now_us, const hees_rig_readings *readings,
                       hees_frame *frame)
{
    hees_header header;
    const uint8_t type =
        hees_session_advance(&rig->base, now_us) ? hees_session_due(&rig->base, &header) : 0u;
    if (type == 0u) {
        return false;
    }
    const hees_rig_config *config = rig->config;
    if (!needs_version_2(config)) {
        hees_session_encode(&rig->base, type, &header, config->base.abilities, &readings->base,
                            frame);
    } else if (type == HEES_TYPE_GREETING) {
        hees_rig_encode_greeting(frame, &header, config);
    } else {
        hees_rig_encode_measurements(frame, &header, rig, readings);
    }
    return true;
}
