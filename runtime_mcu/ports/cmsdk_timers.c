/* The virtual boards' timers, which are those of Arm's CMSDK.
 *
 * Timer 0 counts estimated cycles, and timer 1 counts instructions.
 */
#include "sc_bare_metal.h"
#include "sc_link.h"

#define TIMER_CTRL(n) SC_REGISTER(SC_TIMERS + 0x1000 * (n) + 0x0)
#define TIMER_VALUE(n) SC_REGISTER(SC_TIMERS + 0x1000 * (n) + 0x4)
#define TIMER_RELOAD(n) SC_REGISTER(SC_TIMERS + 0x1000 * (n) + 0x8)
#define TIMER_INTERRUPT(n) SC_REGISTER(SC_TIMERS + 0x1000 * (n) + 0xC)
enum { TIMER_ENABLE = 1, INTERRUPT_ENABLE = 8 };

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
    timing->instructions = UINT32_MAX - TIMER_VALUE(1);
    timing->overflowed = TIMER_INTERRUPT(0) & 1;
}
