/* For firmware with no C library: register access, and the start of the C program. */
#ifndef SC_BARE_METAL_H
#define SC_BARE_METAL_H

#include <stdint.h>

#define SC_REGISTER(address) (*(volatile uint32_t *)(uintptr_t)(address))

/* Sets up RAM as the linker script lays it out, then runs main(). */
void sc_run_program(void);

#endif
