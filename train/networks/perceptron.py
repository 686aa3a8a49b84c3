"""Dense layers over a whole window."""

from torch import nn

from stridec.train.settings import Settings

ACTIVATIONS = {"tanh": nn.Tanh, "relu": nn.ReLU, "sigmoid": nn.Sigmoid}


def dense_layers(settings: Settings, inputs: int, outputs: int) -> list[nn.Module]:
    layers: list[nn.Module] = []
    for width in settings.hidden:
        layers += [nn.Linear(inputs, width), ACTIVATIONS[settings.activation]()]
        layers += [nn.Dropout(settings.dropout)] if settings.dropout else []
        inputs = width
    return [*layers, nn.Linear(inputs, outputs)]


class Perceptron(nn.Sequential):
    def __init__(self, settings: Settings, channels: int, outputs: int) -> None:
        super().__init__(nn.Flatten(), *dense_layers(settings, settings.window * channels, outputs))
