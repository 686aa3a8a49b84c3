"""Quantization-aware training: the forward pass rounds as int8 will, and gradients ignore that."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import nn

# A device keeps the results of these in int8. A ReLU is part of the layer before it.
_ROUNDED_RESULTS = (nn.ReLU, nn.Tanh, nn.Sigmoid)


def round_activations(values: torch.Tensor) -> torch.Tensor:
    known = values.detach()
    step = (known.max().clamp(min=0) - known.min().clamp(max=0)).clamp(min=1e-12) / 255
    return values + ((known / step).round() * step - known)


@contextmanager
def rounded(network: nn.Module) -> Iterator[None]:
    """Run the forward and the backward pass inside this, and step the optimizer after it."""

    def hook(layer: nn.Module, inputs: Any, result: torch.Tensor) -> torch.Tensor:
        return round_activations(result)

    def before_squashing(layer: nn.Module, inputs: tuple[torch.Tensor]) -> tuple[torch.Tensor]:
        return (round_activations(inputs[0]),)

    layers = [layer for layer in network.modules() if isinstance(layer, _ROUNDED_RESULTS)]
    hooks = [layer.register_forward_hook(hook) for layer in layers]
    hooks += [
        la.register_forward_pre_hook(before_squashing)
        for la in layers
        if not isinstance(la, nn.ReLU)
    ]
    exact = {weights: weights.data.clone() for weights in network.parameters() if weights.ndim > 1}
    for weights in exact:
        rows = weights.data.view(len(weights), -1)
        steps = rows.abs().amax(1, keepdim=True).clamp(min=1e-12) / 127
        rows.copy_((rows / steps).round() * steps)
    try:
        yield
    finally:
        for weights, values in exact.items():
            weights.data.copy_(values)
        for handle in hooks:
            handle.remove()
