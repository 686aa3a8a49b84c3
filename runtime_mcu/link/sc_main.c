/* The validation firmware: it answers the host for ever. */
#include "sc_link.h"

int main(void)
{
    sc_port_start();
    for (;;) {
        sc_link_receive(sc_port_read());
    }
}
