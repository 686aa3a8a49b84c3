/* The UART and timers of Arm's CMSDK, as on its MPS2 boards and on the virtual boards.
 *
 * On a virtual board timer 0 counts estimated cycles, and timer 1 counts instructions.
 */
#include "sc_bare_metal.h"
#include "sc_link.h"

#define UART_DATA SC_REGISTER(SC_UART + 0x00)
#define UART_STATE SC_REGISTER(SC_UART + 0x04)
#define UART_CTRL SC_REGISTER(SC_UART + 0x08)
#define UART_BAUDDIV SC_REGISTER(SC_UART + 0x10)
enum { TX_FULL = 1, RX_FULL = 2, TX_ENABLE = 1, RX_ENABLE = 2 };

#define TIMER_CTRL(n) SC_REGISTER(SC_TIMERS + 0x1000 * (n) + 0x0)
#define TIMER_VALUE(n) SC_REGISTER(SC_TIMERS + 0x1000 * (n) + 0x4)
#define TIMER_RELOAD(n) SC_REGISTER(SC_TIMERS + 0x1000 * (n) + 0x8)
#define TIMER_INTERRUPT(n) SC_REGISTER(SC_TIMERS + 0x1000 * (n) + 0xC)
enum { TIMER_ENABLE = 1, INTERRUPT_ENABLE = 8 };

void sc_port_start(void)
{
    UART_BAUDDIV = SC_CLOCK_HZ / SC_BAUD;
    UART_CTRL = TX_ENABLE | RX_ENABLE;
}

uint8_t sc_port_read(void)
{
    while (!(UART_STATE & RX_FULL)) {
    }
    return (uint8_t)UART_DATA;
}

void sc_port_write(uint8_t byte)
{
    while (UART_STATE & TX_FULL) {
    }
    UART_DATA = byte;
}

uint32_t sc_port_timer_hz(void)
{
    return SC_CLOCK_HZ;
}

/* The interrupt is never taken. Its flag says that the timer has run out. */
static void restart(int timer)
{
    TIMER_RELOAD(timer) = UINT32_MAX;
    TIMER_INTERRUPT(timer) = 1;
    TIMER_CTRL(timer) = TIMER_ENABLE | INTERRUPT_ENABLE;
    TIMER_VALUE(timer) = UINT32_MAX;
}

void sc_port_timer_start(void)
{
    restart(1);
    restart(0);
}

void sc_port_timer_stop(sc_timing_t *timing)
{
    timing->ticks = UINT32_MAX - TIMER_VALUE(0);
    timing->instructions = SC_COUNTS_INSTRUCTIONS ? UINT32_MAX - TIMER_VALUE(1) : 0;
    timing->overflowed = TIMER_INTERRUPT(0) & 1;
}
