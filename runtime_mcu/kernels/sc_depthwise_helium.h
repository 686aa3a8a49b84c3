/* Depthwise convolution for Helium, four channels at a time.
 *
 * Scratch holds where each tap lies for the present pixel, then a pixel of padding to point at.
 * Weights come in fours of channels, with all the taps of each four together.
 */
#ifndef SC_DEPTHWISE_HELIUM_H
#define SC_DEPTHWISE_HELIUM_H

#include "sc_copy.h"
#include "sc_helium.h"
#include "sc_window.h"

/* `in` and `padding` lie in one arena, so one offset reaches either. */
SC_INLINE void sc_find_taps(const sc_window_t *window, sc_index_t top, sc_index_t left,
                            int32_t padding, sc_word_t *taps)
{
    const sc_axis_t *y = &window->y, *x = &window->x;
    SC_UNROLL(5)
    for (sc_index_t ky = 0; ky < y->kernel; ky++) {
        SC_UNROLL(5)
        for (sc_index_t kx = 0; kx < x->kernel; kx++) {
            const sc_index_t row = top + ky * y->dilation, column = left + kx * x->dilation;
            const int is_inside = sc_is_inside(y, row, 1) && sc_is_inside(x, column, 1);
            *taps++ = is_inside ? (int32_t)((row * x->inputs + column) * window->in_channels) : padding;
        }
    }
}

SC_INLINE void sc_depthwise_helium(const sc_window_t *window, const sc_matrix_t *matrix, const int8_t *in,
                                   int8_t *out, void *scratch)
{
    const sc_index_t count = window->in_channels;
    sc_word_t *taps = (sc_word_t *)scratch;
    int8_t *padding = (int8_t *)(taps + matrix->depth);
    sc_fill(window->fill, padding, count);
    for (sc_index_t y = 0; y < window->y.outputs; y++) {
        SC_UNROLL(1)
        for (sc_index_t x = 0; x < window->x.outputs; x++, out += count) {
            sc_rom_t weights = matrix->weights, channels = matrix->channels;
            sc_find_taps(window, sc_window_start(&window->y, y), sc_window_start(&window->x, x),
                         (int32_t)(padding - in), taps);
            SC_UNROLL(1)
            for (sc_index_t c = 0; c < count; c += 4) {
                sc_four_t sums = sc_four_words(channels, 0);
                SC_UNROLL(9)
                for (sc_index_t tap = 0; tap < matrix->depth; tap++) {
                    sums = sc_add_four_products(sums, in + c + taps[tap], weights + 4 * tap);
                }
                sc_store_four(matrix, out, c, count % 4 ? count - c : 4, sums, channels);
                weights += 4 * matrix->depth;
                channels += SC_FOUR_CHANNELS_BYTES;
            }
        }
    }
}

#endif
