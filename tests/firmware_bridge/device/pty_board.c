/* A board for the example main loop: a simple plant, with descriptor $BOARD_FD as its UART.
 *
 * Its clock moves in whole passes and is paced to the wall, so a busy machine changes no result.
 * Whenever it switches on or off it prints a line of JSON. On standard input, '?' asks for such a
 * line, '>' runs the clock flat out until all is off, and the end of input ends the program. */
#define _POSIX_C_SOURCE 200809L
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "board.h"

#define BANKS 4u
#define PASS_US 500u
#define PASS_S (PASS_US * 1e-6f)
#define CAPACITANCE_F 0.132f
#define LAG_S 0.001f
#define LOAD_W 40.0f
#define EFFICIENCY 0.93f

static const float array_v[BANKS] = {16.0f, 4.0f, 8.1f, 12.2f};
static float cti_v, bus_a[BANKS], load_a;
static uint64_t clock_us, heard_us, wall_at_zero_us;
static bool energised, hurrying;
static int uart;

static uint64_t wall_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000u + (uint64_t)now.tv_nsec / 1000u;
}

static void report(void)
{
    printf("{\"energised\": %d, \"clock_us\": %" PRIu64 ", \"heard_us\": %" PRIu64, energised,
           clock_us, heard_us);
    printf(", \"load_a\": %g, \"bus_a\": [%g, %g, %g, %g]}\n", (double)load_a, (double)bus_a[0],
           (double)bus_a[1], (double)bus_a[2], (double)bus_a[3]);
    fflush(stdout);
}

void board_init(void)
{
    uart = atoi(getenv("BOARD_FD"));
    fcntl(STDIN_FILENO, F_SETFL, O_NONBLOCK);
    wall_at_zero_us = wall_us();
}

uint32_t board_boot_id(void)
{
    return (uint32_t)getpid();
}

void board_wait(void)
{
    char order = 0;
    if (read(STDIN_FILENO, &order, 1) == 0) {
        exit(0);
    }
    if (order == '?') {
        report();
    }
    clock_us += PASS_US;
    hurrying = energised && (hurrying || order == '>');
    const uint64_t now_us = wall_us();
    if (hurrying) {
        wall_at_zero_us = now_us - clock_us;
    } else if (now_us - wall_at_zero_us < clock_us) {
        const struct timespec pause = {0, 2000L * PASS_US};
        nanosleep(&pause, NULL);
    }
}

/* It wraps half a second after the start. */
uint32_t board_now_us(void)
{
    return (uint32_t)(clock_us - 500000u);
}

void board_read(hees_readings *readings)
{
    readings->cti_v = cti_v;
    for (unsigned k = 0; k < BANKS; k++) {
        const float bus_w = bus_a[k] * cti_v;
        const float array_w = bus_w > 0.0f ? bus_w / EFFICIENCY : bus_w * EFFICIENCY;
        readings->banks[k] =
            (hees_bank_reading){array_v[k], array_w / array_v[k], bus_a[k], 25.0f, false};
    }
    readings->loads[0] = (hees_load_reading){load_a, load_a * cti_v * EFFICIENCY};
}

void board_apply(const hees_outputs *outputs)
{
    bool any = outputs->loads_on;
    load_a = outputs->loads_on && cti_v > 5.0f ? LOAD_W / cti_v : 0.0f;
    float net_a = -load_a;
    for (unsigned k = 0; k < BANKS; k++) {
        const hees_command *command = &outputs->chargers[k];
        bus_a[k] = command->on ? bus_a[k] + (command->bus_a - bus_a[k]) * PASS_S / LAG_S : 0.0f;
        net_a += bus_a[k];
        any = any || command->on;
    }
    cti_v += net_a * PASS_S / CAPACITANCE_F;
    if (any != energised) {
        energised = any;
        report();
    }
}

size_t board_receive(uint8_t *bytes, size_t capacity)
{
    const ssize_t count = read(uart, bytes, capacity);
    if (count <= 0) {
        return 0;
    }
    heard_us = clock_us;
    return (size_t)count;
}

bool board_can_send(void)
{
    return !hurrying;
}

void board_send(const uint8_t *bytes, size_t count)
{
    /* Like a UART, it drops what the other side does not take. */
    const ssize_t taken = write(uart, bytes, count);
    (void)taken;
}
