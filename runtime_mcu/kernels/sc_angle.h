/* An arctangent without libm. */
#ifndef SC_ANGLE_H
#define SC_ANGLE_H

#include "sc_real.h"

/* atan2(y, x) in degrees, to within 0.001. */
SC_INLINE float sc_direction(float y, float x)
{
    const float across = x < 0 ? -x : x, up = y < 0 ? -y : y;
    const float larger = up > across ? up : across, smaller = up > across ? across : up;
    const float ratio = larger > 0 ? sc_rounded(smaller / larger) : 0;
    const float square = sc_rounded(ratio * ratio);
    float series = 1.193763f;
    series = sc_rounded(series * square) + -4.877762f;
    series = sc_rounded(series * square) + 10.321319f;
    series = sc_rounded(series * square) + -18.924767f;
    series = sc_rounded(series * square) + 57.288102f;
    float angle = sc_rounded(series * ratio);
    angle = up > across ? 90 - angle : angle;
    angle = x < 0 ? 180 - angle : angle;
    return y < 0 ? -angle : angle;
}

#endif
