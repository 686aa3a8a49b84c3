#include <stdio.h>

#include "model.h"

int main(void)
{
    static model_t m;
    const float sample[MODEL_SAMPLE_SIZE] = {5.0f, -3.0f};
    float output[MODEL_OUTPUT_SIZE];
    model_init(&m);
    while (!model_step(&m, sample, output)) {
    }
    printf("%d %d %d\n", MODEL_SAMPLE_SIZE, MODEL_CLASS_COUNT,
           model_confidence(&m) == output[model_class(&m)]);
    return 0;
}
