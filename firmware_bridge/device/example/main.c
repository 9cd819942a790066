/* A whole firmware, given a board. */
#include "board.h"

/* Bounds a pass however much arrives. At one pass a millisecond it keeps up with 921,600 baud. */
#define BYTES_PER_PASS 96u

static hees_device device;
static hees_readings readings;
static hees_outputs outputs;
static hees_frame frame;
static uint8_t received[BYTES_PER_PASS];

int main(void)
{
    board_init();
    if (!hees_device_init(&device, &board_config, board_boot_id(), board_now_us())) {
        for (;;) {
            /* board_config is unsound. Everything is off, and the watchdog is left to bite. */
        }
    }
    for (;;) {
        board_wait();
        const uint32_t now_us = board_now_us();
        hees_device_receive(&device, now_us, received, board_receive(received, sizeof received));

        /* Nothing stands between reading and applying, as any delay here unsettles the droop. */
        board_read(&readings);
        hees_device_step(&device, now_us, &readings, &outputs);
        board_apply(&outputs);

        if (board_can_send() && hees_device_transmit(&device, now_us, &readings, &frame)) {
            board_send(frame.bytes, frame.size);
        }
    }
}
