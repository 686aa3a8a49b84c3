/* Start-up for any Cortex-M. No interrupt is enabled, so the table ends with SysTick. */
#include "sc_bare_metal.h"

#define CPACR SC_REGISTER(0xE000ED88)
#define CCR SC_REGISTER(0xE000ED14)

extern uint32_t sc_stack_top[];

void sc_reset(void)
{
#if defined(__ARM_FP) || defined(__ARM_FEATURE_MVE)
    CPACR |= 0xFu << 20; /* full access to coprocessors 10 and 11 */
    __asm__ volatile("dsb\nisb" ::: "memory");
#endif
#if defined(__ARM_FEATURE_MVE)
    CCR |= 1u << 19; /* LOB: lets loops run without their branches */
#endif
    sc_run_program();
}

static void halt(void)
{
    for (;;) {
    }
}

void sc_systick(void) __attribute__((weak, alias("halt")));

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void), (*nmi)(void), (*hard_fault)(void), (*unused[11])(void), (*systick)(void);
} vectors = {sc_stack_top, sc_reset, halt, halt, {0}, sc_systick};
