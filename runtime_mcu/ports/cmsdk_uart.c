/* The UART of Arm's CMSDK, as on its MPS2 and MPS3 boards and on the virtual boards. */
#include "sc_bare_metal.h"
#include "sc_link.h"

#define UART_DATA SC_REGISTER(SC_UART + 0x00)
#define UART_STATE SC_REGISTER(SC_UART + 0x04)
#define UART_CTRL SC_REGISTER(SC_UART + 0x08)
#define UART_BAUDDIV SC_REGISTER(SC_UART + 0x10)
enum { TX_FULL = 1, RX_FULL = 2, TX_ENABLE = 1, RX_ENABLE = 2 };

void sc_port_start(void)
{
    UART_BAUDDIV = SC_CLOCK_HZ / SC_BAUD;
    UART_CTRL = TX_ENABLE | RX_ENABLE;
}

uint32_t sc_port_clock_hz(void)
{
    return SC_CLOCK_HZ;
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
