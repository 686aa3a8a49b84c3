/* Any board with an Arduino core. The classic AVRs time by Timer1, to the cycle. */
#include <Arduino.h>

#include "sc_link.h"

void sc_port_write(uint8_t byte)
{
    Serial.write(byte);
}

uint32_t sc_port_clock_hz(void)
{
#ifdef F_CPU
    return F_CPU;
#else
    return 0;
#endif
}

#if defined(__AVR__) && defined(TIMSK1)

static volatile uint32_t wraps;

ISR(TIMER1_OVF_vect)
{
    wraps++;
}

uint32_t sc_port_timer_hz(void)
{
    return F_CPU;
}

void sc_port_timer_start(void)
{
    TCCR1A = 0;
    TCCR1B = 0;
    TCNT1 = 0;
    TIFR1 = _BV(TOV1);
    TIMSK1 = _BV(TOIE1);
    wraps = 0;
    TCCR1B = _BV(CS10);
}

void sc_port_timer_stop(sc_timing_t *timing)
{
    noInterrupts();
    const uint16_t count = TCNT1;
    /* A wrap just before the reading has not been counted yet. */
    const uint32_t wrapped = wraps + ((TIFR1 & _BV(TOV1)) && count < 0x8000);
    TCCR1B = 0;
    interrupts();
    timing->ticks = wrapped << 16 | count;
    timing->instructions = 0;
    timing->overflowed = wrapped > UINT16_MAX;
}

#else

static uint32_t started_us, started_ms;

uint32_t sc_port_timer_hz(void)
{
    return 1000000;
}

void sc_port_timer_start(void)
{
    started_ms = millis();
    started_us = micros();
}

void sc_port_timer_stop(sc_timing_t *timing)
{
    /* Rounded up, since a run may start and end within one tick. */
    timing->ticks = (uint32_t)micros() - started_us + 1;
    timing->instructions = 0;
    timing->overflowed = (uint32_t)millis() - started_ms > UINT32_MAX / 1000;
}

#endif
