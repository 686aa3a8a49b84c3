"""The networks. Each is built from (settings, channels, outputs), and maps windows to logits."""

from stridec.train.networks.perceptron import Perceptron

__all__ = ["Perceptron"]
