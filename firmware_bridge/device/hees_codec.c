/* Numbers are taken apart byte by byte, so neither byte order nor alignment matters. */
#include "hees_codec.h"

#include "hees_float.h"

#define VERSION 1u
#define GREETING 1u
#define MEASUREMENTS 2u
#define SETPOINTS 3u

static uint32_t take(const uint8_t **at, unsigned bytes)
{
    uint32_t value = 0u;
    for (unsigned i = 0u; i < bytes; i++) {
        value |= (uint32_t)*(*at)++ << (8u * i);
    }
    return value;
}

static float take_float(const uint8_t **at)
{
    hees_float_bits pun;
    pun.bits = take(at, 4u);
    return pun.value;
}

/* This and the next return whether what they took is sound. */
static bool take_magnitude(const uint8_t **at, float *value)
{
    *value = take_float(at);
    return hees_is_magnitude(*value);
}

static bool take_charger(const uint8_t **at, hees_charger *charger)
{
    charger->mode = (uint8_t)take(at, 1u);
    charger->current_a = take_float(at);
    charger->min_a = take_float(at);
    return charger->mode <= HEES_ON && hees_is_finite(charger->current_a) &&
           hees_is_magnitude(-charger->min_a) && take_magnitude(at, &charger->max_a) &&
           take_magnitude(at, &charger->up_a_per_v) && take_magnitude(at, &charger->down_a_per_v);
}

hees_verdict hees_decode_setpoints(const uint8_t *payload, size_t size, hees_header *header,
                                   hees_setpoints *setpoints)
{
    if (size >= 1u && payload[0] != VERSION) {
        return HEES_OTHER_VERSION;
    }
    if (size >= 2u && payload[1] != SETPOINTS) {
        return HEES_NOT_SETPOINTS;
    }
    /* Every read below is covered by this check. */
    if (size <= HEES_HEADER_BYTES || size != HEES_SETPOINTS_BYTES(payload[HEES_HEADER_BYTES])) {
        return HEES_WRONG_LENGTH;
    }
    const uint8_t *at = payload + 2;
    header->sequence = (uint16_t)take(&at, 2u);
    header->boot_id = take(&at, 4u);
    header->clock_us = take(&at, 4u);
    header->clock_us |= (uint64_t)take(&at, 4u) << 32;
    setpoints->banks = (uint8_t)take(&at, 1u);
    if (setpoints->banks > HEES_MAX_BANKS) {
        return HEES_OTHER_BANK_COUNT;
    }
    setpoints->loads_on = (take(&at, 1u) & 1u) != 0u;
    setpoints->ttl_us = take(&at, 4u);
    setpoints->sample_period_us = take(&at, 4u);
    bool sound = take_magnitude(&at, &setpoints->reference.start_v) &&
                 take_magnitude(&at, &setpoints->reference.end_v) &&
                 take_magnitude(&at, &setpoints->reference.v_per_s) &&
                 take_magnitude(&at, &setpoints->dead_band_v);
    for (unsigned k = 0u; sound && k < setpoints->banks; k++) {
        sound = take_charger(&at, &setpoints->chargers[k]);
    }
    return sound ? HEES_ACCEPTED : HEES_UNSOUND_NUMBER;
}

static void put(hees_framer *framer, uint32_t value, unsigned bytes)
{
    for (unsigned i = 0u; i < bytes; i++) {
        hees_frame_put(framer, (uint8_t)(value >> (8u * i)));
    }
}

static void put_float(hees_framer *framer, float value)
{
    hees_float_bits pun;
    pun.value = value;
    put(framer, pun.bits, 4u);
}

static void begin(hees_framer *framer, hees_frame *frame, uint8_t type, const hees_header *header)
{
    hees_frame_begin(framer, frame->bytes);
    put(framer, VERSION, 1u);
    put(framer, type, 1u);
    put(framer, header->sequence, 2u);
    put(framer, header->boot_id, 4u);
    put(framer, (uint32_t)header->clock_us, 4u);
    put(framer, (uint32_t)(header->clock_us >> 32), 4u);
}

void hees_encode_greeting(hees_frame *frame, const hees_header *header, uint8_t banks,
                          uint8_t loads, uint16_t abilities, const char *identity)
{
    hees_framer framer;
    begin(&framer, frame, GREETING, header);
    put(&framer, banks, 1u);
    put(&framer, loads, 1u);
    put(&framer, abilities, 2u);
    for (unsigned i = 0u; i < HEES_MAX_IDENTITY_BYTES && identity[i] != '\0'; i++) {
        put(&framer, (uint8_t)identity[i], 1u);
    }
    frame->size = hees_frame_end(&framer);
}

void hees_encode_measurements(hees_frame *frame, const hees_header *header, uint8_t banks,
                              uint8_t loads, bool following, const hees_readings *readings,
                              const uint8_t *faults)
{
    hees_framer framer;
    begin(&framer, frame, MEASUREMENTS, header);
    put(&framer, banks, 1u);
    put(&framer, loads, 1u);
    put(&framer, following ? 1u : 0u, 1u);
    put_float(&framer, readings->cti_v);
    for (unsigned k = 0u; k < banks; k++) {
        put_float(&framer, readings->banks[k].voltage_v);
        put_float(&framer, readings->banks[k].array_a);
        put_float(&framer, readings->banks[k].bus_a);
        put_float(&framer, readings->banks[k].temperature_c);
        put(&framer, faults[k], 1u);
    }
    for (unsigned j = 0u; j < loads; j++) {
        put_float(&framer, readings->loads[j].bus_a);
        put_float(&framer, readings->loads[j].power_w);
    }
    frame->size = hees_frame_end(&framer);
}
