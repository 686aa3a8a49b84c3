/* Steps a model through samples.h, and prints the bytes of each valid result as a line of hex. */
#include "model.h"

#include "samples.h"

void put(char character);

static void put_bytes(const void *data, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        const uint8_t byte = ((const uint8_t *)data)[i];
        put("0123456789abcdef"[byte >> 4]);
        put("0123456789abcdef"[byte & 15]);
    }
}

/* Link-time optimisation must keep it for the start-up code. */
__attribute__((used)) void run_test(void)
{
    model_t model;
    float output[MODEL_OUTPUT_SIZE];
    model_init(&model);
    for (unsigned n = 0; n < sizeof samples / sizeof *samples; n += MODEL_SAMPLE_SIZE) {
        float sample[MODEL_SAMPLE_SIZE];
        __builtin_memcpy(sample, samples + n, sizeof sample);
#ifdef MODEL_HEALTH_STUCK
        /* Of a build with a guard, it prints the verdict after every sample instead. */
        (void)model_step(&model, sample, output);
        const float verdict[] = {(float)model_health(&model), (float)model_faulty_channel(&model)};
        put_bytes(verdict, sizeof verdict);
        put('\n');
#else
        if (model_step(&model, sample, output)) {
            const float percent = model_percent(&model);
            put_bytes(output, sizeof output);
            put_bytes(&percent, sizeof percent);
            put('\n');
        }
#endif
    }
}
