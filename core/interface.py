"""How a network meets the world: what feeds it, and what its outputs mean."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

from stridec.core import ops
from stridec.core.decoder import Decoder
from stridec.core.front_end import FrontEnd
from stridec.core.graph import Graph
from stridec.core.windows import Layout


@dataclass(frozen=True)
class Interface:
    """`label` is the column that the model was trained to give, `horizon` samples ahead.

    `time_axis` is 1 for inputs of (batch, time, channels), and 2 for (batch, channels, time).
    A build that streams takes single samples; `windows` then has the source model's layouts.
    """

    front_end: FrontEnd | None = None
    decoder: Decoder = field(default_factory=Decoder)
    label: str | None = None
    horizon: int = 0
    time_axis: int = 1
    windows: tuple[Layout, ...] = ()

    def to_json(self) -> dict[str, Any]:
        return {**asdict(self), "front_end": self.front_end and self.front_end.to_json()}

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> Self:
        front_end = content["front_end"] and FrontEnd.from_json(content["front_end"])
        decoder = Decoder(**content["decoder"] | {"classes": tuple(content["decoder"]["classes"])})
        windows = tuple(
            Layout(**entry | {"shape": tuple(entry["shape"])}) for entry in content["windows"]
        )
        plain = {key: content[key] for key in ("label", "horizon", "time_axis")}
        return cls(front_end, decoder, **plain, windows=windows)


def usual_decoder(graph: Graph) -> Decoder:
    """For a model that came with no description. Classes are then known by their numbers."""
    output = graph.outputs[0]
    if output.dtype == "int32":
        return Decoder("index", tuple(map(str, range(256)))) if output.size == 1 else Decoder()
    if output.size == 1:
        return Decoder("bits", ("0", "1"))
    is_vector = output.size == output.shape[-1]
    return Decoder("largest", tuple(map(str, range(output.size)))) if is_vector else Decoder()


def usual_time_axis(graph: Graph) -> int:
    """Our layers are channels-last, so an input that is transposed for them was channels-first."""
    reached = {graph.inputs[0]}
    for node in graph.nodes:
        if node.input in reached and isinstance(node.op, ops.Transpose):
            return 2
        keeps_axes = isinstance(node.op, ops.Pointwise | ops.Affine | ops.Binary | ops.Movement)
        if node.input in reached and keeps_axes:
            reached.add(node.output)
        elif node.input in reached:
            break
    return 1
