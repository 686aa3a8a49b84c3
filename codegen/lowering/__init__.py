"""Turns each node into kernel calls. An operator has one rule, in the file of its family."""

from stridec.codegen.lowering import elementwise, linear, movement, pooling, recurrent, reduction
from stridec.codegen.lowering.rules import Target, lower

__all__ = [
    "Target",
    "elementwise",
    "linear",
    "lower",
    "movement",
    "pooling",
    "recurrent",
    "reduction",
]
