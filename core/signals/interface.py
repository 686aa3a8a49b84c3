"""How a network meets the world: what feeds it, and what its outputs mean."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from stridec.core import ops
from stridec.core.graph import Graph, Node
from stridec.core.signals.decoder import Decoder
from stridec.core.signals.front_end import FrontEnd
from stridec.core.signals.output_kinds import (
    CLASSES,
    VALUES,
    OutputKind,
    decoder_for,
    kind_told_by_model,
)
from stridec.core.signals.windows import Layout


@dataclass(frozen=True)
class Interface:
    """What feeds a network, and what its outputs mean.

    `label` is the column that the model was trained to give, `horizon` samples ahead.
    `time_axis` is 1 for inputs of (batch, time, channels), and 2 for (batch, channels, time).
    A build that streams takes single samples; `windows` then has the source model's layouts.
    `output_kinds` has one entry for each output, or none until `with_output_kinds` fills it in.
    """

    front_end: FrontEnd | None = None
    decoder: Decoder = field(default_factory=Decoder)
    label: str | None = None
    horizon: int = 0
    time_axis: int = 1
    windows: tuple[Layout, ...] = ()
    output_kinds: tuple[OutputKind, ...] = ()

    @property
    def labelled_output(self) -> int:
        """The output that labels speak of: the first that holds classes, or else the first."""
        return next((n for n, kind in enumerate(self.output_kinds) if kind.is_classes), 0)

    @property
    def trained_targets(self) -> tuple[str, ...]:
        """Those of a regression RUN. Any other model has none, though --label may name some."""
        return self.decoder.targets if self.label else ()

    def decoder_of(self, graph: Graph, number: int) -> Decoder:
        """The device decides by the first output alone. The others are read the usual way."""
        return decoder_for(graph, graph.outputs[number]) if number else self.decoder

    def with_kind(self, number: int, kind: OutputKind) -> Self:
        kinds = (*self.output_kinds[:number], kind, *self.output_kinds[number + 1 :])
        return replace(self, output_kinds=kinds)

    def to_json(self) -> dict[str, Any]:
        return {**asdict(self), "front_end": self.front_end and self.front_end.to_json()}

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> Self:
        front_end = content["front_end"] and FrontEnd.from_json(content["front_end"])
        lists = "classes", "names", "targets"
        listed = {key: tuple(content["decoder"].get(key, ())) for key in lists}
        decoder = Decoder(**content["decoder"] | listed)
        windows = tuple(
            Layout(**entry | {"shape": tuple(entry["shape"])}) for entry in content["windows"]
        )
        plain = {key: content[key] for key in ("label", "horizon", "time_axis")}
        kinds = tuple(OutputKind(**entry) for entry in content.get("output_kinds", ()))
        return cls(front_end, decoder, **plain, windows=windows, output_kinds=kinds)


def usual_decoder(graph: Graph) -> Decoder:
    """How the first output of a model with no description is read. Its classes are numbered."""
    return decoder_for(graph, graph.outputs[0])


def with_output_kinds(interface: Interface, graph: Graph) -> Interface:
    """Fills in the kind of each output, if it is not yet known, from what the model tells."""
    if interface.output_kinds:
        return interface
    first, *others = (kind_told_by_model(graph, tensor) for tensor in graph.outputs)
    decoder = interface.decoder
    if interface.label:
        is_values = decoder.coding == "phase" or decoder.is_regression
        first = OutputKind(VALUES if is_values else CLASSES, "it was trained as such")
    elif first.is_guess and (decoder.dwell or not all(map(str.isdecimal, decoder.classes))):
        first = OutputKind(CLASSES, "--classes or --dwell was given")
    return replace(interface, output_kinds=(first, *others))


def usual_time_axis(graph: Graph) -> int:
    """Our layers are channels-last, so an input that is transposed for them was channels-first."""
    reached = {graph.inputs[0]}
    for node in graph.nodes:
        if node.input in reached and isinstance(node.op, ops.Transpose):
            return 2
        keeps_axes = isinstance(node.op, ops.Movement) or not node.op.coupled_axes(node)
        if node.input in reached and keeps_axes:
            reached.add(node.output)
        elif node.input in reached:
            return 2 if _takes_a_row_for_each_channel(node) else 1
    return 1


def _takes_a_row_for_each_channel(node: Node) -> bool:
    """As EEGNet's first layer does: it filters each row of a wide image, or mixes all the rows."""
    if not isinstance(node.op, ops.Conv) or node.input.rank != 4:
        return False
    (rows, columns, depth), (height, width) = node.input.shape[1:], node.op.kernel
    is_along_rows, mixes_rows = height == 1 < width < columns, (height, width) == (rows, 1)
    return depth == 1 and 1 < rows < columns and (is_along_rows or mixes_rows)
