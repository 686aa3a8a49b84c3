"""From a quantized graph to C and firmware."""
