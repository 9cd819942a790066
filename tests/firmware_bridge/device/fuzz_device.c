/* A libFuzzer target for the whole library. docs/firmware.md says how to run it.
 *
 * The input is a script of bytes to receive, readings and steps in time. A fuzzer cannot guess a
 * CRC, so the script can also ask for its bytes to be framed, or framed under a fitting header. */
#include <assert.h>
#include <string.h>

#include "board.h"
#include "hees_float.h"

#define BOOT_ID 7u

typedef struct {
    hees_device device;
    hees_readings readings;
    uint64_t clock_us, accepted_us;
    uint16_t sequence;
} bench;

/* The board's counter wraps soon after the start. */
static uint32_t now_us(const bench *b)
{
    return (uint32_t)(b->clock_us - 50000u);
}

static void receive(bench *b, const uint8_t *bytes, size_t count)
{
    const uint32_t before = b->device.counters.accepted;
    hees_device_receive(&b->device, now_us(b), bytes, count);
    if (b->device.counters.accepted != before) {
        b->accepted_us = b->clock_us;
    }
}

static void receive_framed(bench *b, const uint8_t *payload, size_t size)
{
    uint8_t out[HEES_FRAMED_BYTES(255u)];
    hees_framer framer;
    hees_frame_begin(&framer, out);
    for (size_t i = 0; i < size; i++) {
        hees_frame_put(&framer, payload[i]);
    }
    receive(b, out, hees_frame_end(&framer));
}

static void receive_setpoints(bench *b, const uint8_t *body, size_t size)
{
    uint8_t payload[HEES_SETPOINTS_BYTES(4u)] = {1, 3, 0, 0, BOOT_ID};
    const size_t room = sizeof payload - HEES_HEADER_BYTES - 1u;
    b->sequence++;
    payload[2] = (uint8_t)b->sequence;
    payload[3] = (uint8_t)(b->sequence >> 8);
    for (unsigned i = 0; i < 8u; i++) {
        payload[8u + i] = (uint8_t)(b->clock_us >> (8u * i));
    }
    payload[HEES_HEADER_BYTES] = 4;
    memcpy(payload + HEES_HEADER_BYTES + 1u, body, size < room ? size : room);
    /* Bytes to spare spoil the header. */
    for (size_t i = 0; room + i < size && i < HEES_HEADER_BYTES; i++) {
        payload[i] ^= body[room + i];
    }
    receive_framed(b, payload, sizeof payload);
}

static void receive_run(bench *b, uint8_t byte)
{
    uint8_t run[HEES_MAX_ENCODED_BYTES / 2u];
    receive(b, memset(run, byte, sizeof run), sizeof run);
}

static void change_reading(bench *b, const uint8_t *bytes)
{
    hees_bank_reading *bank = &b->readings.banks[bytes[0] & 3u];
    float *const places[] = {&b->readings.cti_v, &bank->voltage_v, &bank->array_a, &bank->bus_a,
                             &bank->temperature_c};
    memcpy(places[(bytes[0] >> 2 & 7u) % 5u], bytes + 1, sizeof(float));
    bank->board_fault = bytes[0] >= 0xE0u;
}

static void check_outputs(const bench *b, const hees_outputs *outputs, uint32_t elapsed_us)
{
    const bool host_is_there = b->device.counters.accepted > 0u &&
                               b->clock_us - b->accepted_us < board_config.max_ttl_us;
    assert(host_is_there || !outputs->loads_on);
    for (unsigned k = 0; k < HEES_MAX_BANKS; k++) {
        const hees_command *command = &outputs->chargers[k];
        const hees_bank_limits *limits = &board_config.limits[k];
        const hees_bank_reading *bank = &b->readings.banks[k];
        assert(command->bus_a >= -limits->max_bus_a && command->bus_a <= limits->max_bus_a);
        if (!command->on) {
            assert(command->bus_a == 0.0f);
            continue;
        }
        assert(host_is_there && k < board_config.banks && !bank->board_fault);
        assert(hees_is_finite(b->readings.cti_v) && hees_is_finite(bank->voltage_v));
        if (elapsed_us >= board_config.debounce_us) {
            assert(b->readings.cti_v <= board_config.max_cti_v);
            assert(bank->voltage_v <= limits->max_voltage_v);
            assert(bank->voltage_v >= limits->min_voltage_v || command->bus_a <= 0.0f);
            assert(bank->array_a <= limits->max_discharge_a);
            assert(bank->array_a >= -limits->max_charge_a);
            assert(bank->temperature_c <= limits->max_temperature_c);
        }
    }
}

static void check_frame(const hees_frame *frame)
{
    uint8_t buffer[HEES_TRANSMIT_BYTES];
    hees_deframer deframer = {0};
    size_t size;
    assert(frame->size > 0u && frame->size <= sizeof frame->bytes);
    for (size_t i = 0; i < frame->size; i++) {
        const hees_frame_status status =
            hees_deframe(&deframer, frame->bytes[i], buffer, sizeof buffer, &size);
        assert(status == (i + 1u == frame->size ? HEES_FRAME_READY : HEES_FRAME_PENDING));
    }
}

static void step(bench *b, uint32_t elapsed_us)
{
    hees_outputs outputs;
    hees_frame frame;
    b->clock_us += elapsed_us;
    hees_device_step(&b->device, now_us(b), &b->readings, &outputs);
    check_outputs(b, &outputs, elapsed_us);
    for (unsigned sent = 0; hees_device_transmit(&b->device, now_us(b), &b->readings, &frame);) {
        sent++;
        assert(sent <= 2u);
        check_frame(&frame);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    bench b = {.readings = {.cti_v = 12.0f}};
    const bool sound = hees_device_init(&b.device, &board_config, BOOT_ID, now_us(&b));
    assert(sound);
    for (unsigned k = 0; k < board_config.banks; k++) {
        b.readings.banks[k].voltage_v = 0.9f * board_config.limits[k].max_voltage_v;
    }
    /* The device's own buffer hides long payloads from the decoder, so it also gets the input. */
    hees_header header;
    hees_setpoints setpoints;
    (void)hees_decode_setpoints(data, size, &header, &setpoints);
    while (size >= 2u) {
        const uint8_t action = data[0] % 6u, argument = data[1];
        const size_t wanted = action < 3u ? argument : action == 3u ? 5u : 0u;
        const size_t count = wanted < size - 2u ? wanted : size - 2u;
        data += 2;
        if (action == 0u) {
            receive(&b, data, count);
        } else if (action == 1u) {
            receive_framed(&b, data, count);
        } else if (action == 2u) {
            receive_setpoints(&b, data, count);
        } else if (action == 3u && count == 5u) {
            change_reading(&b, data);
        } else if (action == 4u) {
            step(&b, (uint32_t)argument * argument * argument * argument);
        } else if (action == 5u) {
            receive_run(&b, argument);
        }
        data += count;
        size -= 2u + count;
    }
    return 0;
}
