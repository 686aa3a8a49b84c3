/* From a network's outputs, in real units, to a class and a confidence. */
#ifndef SC_DECIDE_H
#define SC_DECIDE_H

#include "sc_angle.h"

enum { SC_NO_CLASS = -1 };

/* The index of the largest output. The first of equals wins. */
SC_INLINE int sc_largest_output(const float *outputs, int count)
{
    int best = 0;
    for (int i = 1; i < count; i++) {
        best = outputs[i] > outputs[best] ? i : best;
    }
    return best;
}

/* `wanted` if its output leads that of `current` by more than `margin`, and else `current`. */
SC_INLINE int sc_clear_leader(const float *outputs, int wanted, int current, float margin)
{
    if (current == SC_NO_CLASS) {
        return wanted;
    }
    return sc_rounded(outputs[wanted] - outputs[current]) > margin ? wanted : current;
}

/* Outputs are the bits of the class, highest first. A code past the last class names none. */
SC_INLINE int sc_coded_class(const float *outputs, int count, int classes)
{
    int code = 0;
    for (int i = 0; i < count; i++) {
        code = 2 * code + (outputs[i] > 0.5f);
    }
    return code < classes ? code : SC_NO_CLASS;
}

/* How firm the weakest bit of `code` is. */
SC_INLINE float sc_code_confidence(const float *outputs, int count, int code)
{
    float weakest = 0;
    for (int i = 0; i < count; i++) {
        const float firmness = code >> (count - 1 - i) & 1 ? outputs[i] : 1 - outputs[i];
        weakest = i == 0 || firmness < weakest ? firmness : weakest;
    }
    return weakest;
}

SC_INLINE float sc_stride_percent(float sine, float cosine)
{
    const float degrees = sc_direction(sine, cosine);
    const float percent = sc_rounded((degrees < 0 ? degrees + 360 : degrees) * (float)(100 / 360.0));
    return percent < 100 ? percent : 0;
}

/* The vector's squared length, up to 1. A network torn between phases gives a short one; NaN, 0. */
SC_INLINE float sc_phase_confidence(float sine, float cosine)
{
    const float squared_length = sc_plus_product(sc_rounded(sine * sine), cosine, cosine);
    if (sc_is_nan(squared_length)) {
        return 0;
    }
    return squared_length < 1 ? squared_length : 1;
}

/* For standing, the network gives a short vector. The two levels keep the answer from flickering. */
SC_INLINE uint8_t sc_has_stride(float confidence, uint8_t had_stride)
{
    return had_stride ? confidence >= 0.0625f : confidence > 0.25f;
}

/* Moves `current` to `wanted`, once it has stood for `dwell` outputs. `wait` counts those down. */
SC_INLINE void sc_hold_class(int wanted, uint16_t dwell, int16_t *current, uint16_t *wait)
{
    if (wanted != *current && wanted != SC_NO_CLASS && *wait == 0) {
        *current = (int16_t)wanted;
        *wait = dwell;
    }
    if (*wait > 0) {
        --*wait;
    }
}

#endif
