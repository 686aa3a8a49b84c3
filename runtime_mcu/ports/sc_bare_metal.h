/* For firmware with no C library: register access, and the start of the C program. */
#ifndef SC_BARE_METAL_H
#define SC_BARE_METAL_H

#include <stdint.h>

#define SC_REGISTER(address) (*(volatile uint32_t *)(uintptr_t)(address))

/* Whether those bits come to have that value. It gives up, so that a port can fall back. */
int sc_wait_for(const volatile uint32_t *address, uint32_t mask, uint32_t value);

/* Sets up RAM as the linker script lays it out, then runs main(). */
void sc_run_program(void);

#endif
