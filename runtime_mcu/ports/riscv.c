/* Start-up for a RISC-V core that begins at the start of flash. */
#include "sc_bare_metal.h"

__attribute__((naked, section(".vectors"))) void sc_reset(void)
{
    __asm__("la sp, sc_stack_top\n"
            "j sc_run_program");
}
