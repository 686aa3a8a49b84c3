/* The first micro:bit: an nRF51822 at 16 MHz. Its Cortex-M0 has no SysTick, so TIMER0 times. */
#include "sc_bare_metal.h"
#include "sc_link.h"

#define CLOCK_TASKS_HFCLKSTART SC_REGISTER(0x40000000)
#define CLOCK_EVENTS_HFCLKSTARTED SC_REGISTER(0x40000100)
#define UART0_TASKS_STARTRX SC_REGISTER(0x40002000)
#define UART0_TASKS_STARTTX SC_REGISTER(0x40002008)
#define UART0_EVENTS_RXDRDY SC_REGISTER(0x40002108)
#define UART0_EVENTS_TXDRDY SC_REGISTER(0x4000211C)
#define UART0_ENABLE SC_REGISTER(0x40002500)
#define UART0_PSELTXD SC_REGISTER(0x4000250C)
#define UART0_PSELRXD SC_REGISTER(0x40002514)
#define UART0_RXD SC_REGISTER(0x40002518)
#define UART0_TXD SC_REGISTER(0x4000251C)
#define UART0_BAUDRATE SC_REGISTER(0x40002524)
#define TIMER0_TASKS_START SC_REGISTER(0x40008000)
#define TIMER0_TASKS_CLEAR SC_REGISTER(0x4000800C)
#define TIMER0_TASKS_CAPTURE(n) SC_REGISTER(0x40008040 + 4 * (n))
#define TIMER0_EVENTS_COMPARE(n) SC_REGISTER(0x40008140 + 4 * (n))
#define TIMER0_BITMODE SC_REGISTER(0x40008508)
#define TIMER0_PRESCALER SC_REGISTER(0x40008510)
#define TIMER0_CC(n) SC_REGISTER(0x40008540 + 4 * (n))
#define GPIO_OUTSET SC_REGISTER(0x50000508)
#define GPIO_DIRSET SC_REGISTER(0x50000518)
#define GPIO_PIN_CNF(n) SC_REGISTER(0x50000700 + 4 * (n))

enum { TX_PIN = 24, RX_PIN = 25, INPUT_PULLED_UP = 3 << 2, UART_ENABLED = 4, WIDTH_32 = 3 };
enum { CLOCK_HZ = 16000000 };

/* The baud rate as a share of the clock, in the register's top 20 bits. */
#define BAUD_SETTING ((uint32_t)((((uint64_t)SC_BAUD << 32) / CLOCK_HZ + 0x800) & 0xFFFFF000))

void sc_port_start(void)
{
    /* The crystal has the frequency of the RC oscillator, but is exact enough for the UART. */
    CLOCK_TASKS_HFCLKSTART = 1;
    sc_wait_for(&CLOCK_EVENTS_HFCLKSTARTED, 1, 1);
    GPIO_OUTSET = 1u << TX_PIN;
    GPIO_DIRSET = 1u << TX_PIN;
    GPIO_PIN_CNF(RX_PIN) = INPUT_PULLED_UP;
    UART0_PSELTXD = TX_PIN;
    UART0_PSELRXD = RX_PIN;
    UART0_BAUDRATE = BAUD_SETTING;
    UART0_ENABLE = UART_ENABLED;
    UART0_TASKS_STARTRX = 1;
    UART0_TASKS_STARTTX = 1;
    TIMER0_BITMODE = WIDTH_32;
    TIMER0_PRESCALER = 0;
    TIMER0_CC(1) = UINT32_MAX;
    TIMER0_TASKS_START = 1;
}

uint32_t sc_port_clock_hz(void)
{
    return CLOCK_HZ;
}

uint8_t sc_port_read(void)
{
    while (!UART0_EVENTS_RXDRDY) {
    }
    UART0_EVENTS_RXDRDY = 0; /* first: reading may at once raise it for the next byte */
    return (uint8_t)UART0_RXD;
}

void sc_port_write(uint8_t byte)
{
    UART0_TXD = byte;
    while (!UART0_EVENTS_TXDRDY) {
    }
    UART0_EVENTS_TXDRDY = 0;
}

uint32_t sc_port_timer_hz(void)
{
    return CLOCK_HZ;
}

void sc_port_timer_start(void)
{
    TIMER0_TASKS_CLEAR = 1;
    TIMER0_EVENTS_COMPARE(1) = 0;
}

void sc_port_timer_stop(sc_timing_t *timing)
{
    TIMER0_TASKS_CAPTURE(0) = 1;
    timing->ticks = TIMER0_CC(0);
    timing->instructions = 0;
    timing->overflowed = TIMER0_EVENTS_COMPARE(1) != 0;
}
