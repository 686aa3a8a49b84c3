"""From a model file to a quantized graph and a .tflite."""
