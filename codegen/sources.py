"""Writes src/: the model's header, its C, its weights, and the kernels that it uses."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from stridec import runtime_mcu
from stridec.codegen.calls import At, Call, Layer, Record, Table, record
from stridec.codegen.footprint import check_array_sizes
from stridec.codegen.front_end_text import front_end_text
from stridec.codegen.guard_text import guard_text
from stridec.codegen.layer_functions import layer_code
from stridec.codegen.layer_text import Constants, Statements
from stridec.codegen.placement import Placement, Room, place
from stridec.codegen.program import Program, side_by_side
from stridec.codegen.rendering import render
from stridec.core.graph.tensor import Tensor
from stridec.core.guard import Guard, Health
from stridec.core.signals.decoder import Decoder
from stridec.core.signals.front_end import FrontEnd

Files = dict[str, str]

# On an AVR, more than this could crowd others out of the first 64 KiB.
_LARGE_TABLES_BYTES = 24 << 10
# Other headers include these under an #if.
_ONLY_FOR = {
    "sc_rows_int8.h": ["int8"],
    "sc_rows_int16.h": ["int16"],
    "sc_rows_float.h": ["float32"],
    "sc_neon_int8.h": ["int8"],
    "sc_neon_int16.h": ["int16"],
    "sc_neon_float.h": ["float32"],
    "sc_float_math.h": ["float32"],
    "sc_formula.h": ["float32"],
    "sc_curve.h": ["int8", "int16"],
    "sc_rescale.h": ["int8", "int16"],
    "sc_squash.h": ["int8", "int16"],
    "sc_short_division.h": ["int8", "int16"],
}


@dataclass(frozen=True)
class Stepping:
    """What <name>_step() does around the layers. Its first `warm_up` outputs are not valid."""

    front_end: FrontEnd
    decoder: Decoder
    warm_up: int = 0
    # False if the layers are those of one step, and so cannot take a whole window.
    has_invoke: bool = True
    guard: Guard | None = None


def model_sources(program: Program, name: str, stepping: Stepping | None = None) -> Files:
    """The text of each file in src/, by its name, for a board with no fast RAM."""
    return placed_sources(program, name, stepping, None)[0]


def placed_sources(
    program: Program, name: str, stepping: Stepping | None, room: Room | None
) -> tuple[Files, Placement | None]:
    """The text of each file in src/, and what it puts in the `room` of the board's fast RAM."""
    constants, layers = Constants(), []
    reuse: dict[str, float] = {}
    for number, layer in enumerate(program.layers, 1):
        layers.append(layer_code(program, layer, number, constants, name))
        reuse |= {a.name: _reuse(layer) for a in constants.arrays[len(reuse) :]}
    headers, kernels = _kernels(program, stepping, bool(room))
    guard = stepping.guard if stepping else None
    output_types = {tensor.dtype for tensor in program.outputs}
    values = {
        "name": name,
        "NAME": name.upper(),
        "program": program,
        "sides": {"input": program.inputs, "output": program.outputs},
        "side_by_side": side_by_side,
        "output_type": output_types.pop() if len(output_types) == 1 else program.inputs[0].dtype,
        "headers": headers,
        "layers": layers,
        "runs": [list(run) for _, run in groupby(layers, lambda code: code.chain)],
        "start": _start(program, constants),
        "feedback": _feedback(program, constants),
        "precision": 8 if program.is_mixed else 8 * program.inputs[0].item_bytes,
        "encode": _encode(program, constants),
        "decode": _decode(program, constants),
        "stepping": stepping,
        "has_invoke": stepping is None or stepping.has_invoke,
        "front_end": front_end_text(stepping.front_end, constants) if stepping else None,
        "guard": guard_text(guard, constants) if guard else None,
        "health_bits": list(Health),
        "constants": constants.arrays,
        "has_large_tables": constants.size_bytes > _LARGE_TABLES_BYTES,
    }
    check_array_sizes(constants.arrays, program)
    values["placement"] = placement = place(constants.arrays, reuse, room) if room else None
    files = {
        f"{name}.h": render("model.h", **values),
        f"{name}.c": render("model.c", **values),
        f"{name}_weights.h": render("model_weights.h", **values),
        **kernels,
    }
    return files, placement


def _kernels(
    program: Program, stepping: Stepping | None, is_placed: bool
) -> tuple[list[str], Files]:
    """The headers that model.c includes, in order, and the text of every header that it needs."""
    usual = "int8" if program.is_mixed else program.inputs[0].dtype
    wanted: dict[str, set[str]] = {usual: {"sc_convert.h"}}

    def need(headers: Iterable[str], *tensors: Tensor) -> None:
        for dtype in {tensor.dtype for tensor in tensors} - {"int32"}:
            wanted.setdefault(dtype, set()).update(headers)

    need(["sc_convert.h"], *program.inputs, *program.outputs)
    need(["sc_copy.h"], *(loop.read for loop in program.loops))
    for layer in program.layers:
        need(layer.headers, layer.node.input, layer.node.output)
    if stepping:
        wanted[usual] |= {"sc_front_end.h", "sc_decide.h"}
    if stepping and stepping.guard:
        wanted[usual].add("sc_guard.h")
    included = ["sc_placement.h"] if is_placed else []
    files = kernel_files(included, usual)
    for dtype, headers in wanted.items():
        # sc_conv.h calls into whichever sc_matrix_*.h the model uses.
        ordered = sorted(headers, key=lambda header: (not header.startswith("sc_matrix"), header))
        included += program.spelled(ordered, dtype)
        texts = kernel_files(ordered, dtype)
        names = program.spelled(texts, dtype)
        files |= zip(names, program.spelled(texts.values(), dtype), strict=True)
    return included, dict(sorted(files.items()))


def _reuse(layer: Layer) -> float:
    """How often a call reads each of the layer's weights."""
    node = layer.node
    weights = sum(tensor.size for tensor in node.inputs if tensor.is_constant)
    return round(node.op.multiply_accumulates(node) / max(weights, 1))


def kernel_files(headers: Iterable[str], precision: str) -> Files:
    """Those headers, and all that they include at that precision."""
    files: Files = {}
    waiting = list(headers)
    while waiting:
        header = waiting.pop()
        if header not in files and precision in _ONLY_FOR.get(header, [precision]):
            files[header] = (runtime_mcu.KERNELS / header).read_text(encoding="utf-8")
            waiting += re.findall(r'^#include "(.+)"', files[header], re.MULTILINE)
    return dict(sorted(files.items()))


class _ModelStatements(Statements):
    """The body of a function that reaches all of the arena, and its `parameters` by their names."""

    def __init__(
        self, function: str, program: Program, constants: Constants, *parameters: Tensor
    ) -> None:
        pointers = {tensor: program.pointer_to(tensor) for tensor in program.places}
        super().__init__(function, constants, pointers | {t: t.name for t in parameters})
        self._program = program

    def add_in(self, call: Call, dtype: str) -> None:
        """Appends a call of the kernel that works in `dtype`."""
        declared, called = len(self._declarations), len(self._calls)
        self.add(call)
        self._declarations[declared:] = self._program.spelled(self._declarations[declared:], dtype)
        self._calls[called:] = self._program.spelled(self._calls[called:], dtype)


def _start(program: Program, constants: Constants) -> list[str]:
    """The statements of <name>_init() that set up the state."""
    body = _ModelStatements("start", program, constants)
    for layer in program.layers:
        if layer in program.state:
            body.state = f"({program.words_at(program.state[layer])})"
        for call in layer.start:
            body.add_in(call, layer.node.precision)
    for read, _ in program.loops:
        body.add_in(Call("sc_fill", [read.level(0), read, read.size]), read.dtype)
    return body.lines


def _feedback(program: Program, constants: Constants) -> list[str]:
    """The statements that carry each loop's value over to the next run."""
    body = _ModelStatements("loop", program, constants)
    for read, written in program.loops:
        body.add_in(Call("sc_copy", [written, 1, read, read.size]), read.dtype)
    return body.lines


def _real_block(name: str, tensors: list[Tensor]) -> Tensor:
    return Tensor(name, (sum(tensor.size for tensor in tensors),))


def _units(tensor: Tensor) -> Record:
    steps, offsets = (terms.reshape(-1) for terms in tensor.steps_and_offsets())
    return record(
        "units",
        steps_and_offsets=Table("units", np.stack([steps, offsets], -1)),
        channels=len(steps),
        run=math.prod(tensor.shape[tensor.units.axis + 1 :]) if tensor.units else tensor.size,
        zero_point=tensor.quant.zero_point,
    )


def _encode(program: Program, constants: Constants) -> list[str]:
    """The statements that turn real inputs into the model's own values."""
    real = _real_block("input", program.inputs)
    body, start = _ModelStatements("input", program, constants, real), 0
    for tensor in program.inputs:
        ends = At(real, start), tensor, tensor.size
        if tensor.is_quantized:
            body.add_in(Call("sc_quantize", [_units(tensor), *ends]), tensor.dtype)
        else:
            body.add(Call("sc_take_reals", ends))
        start += tensor.size
    return body.lines


def _decode(program: Program, constants: Constants) -> list[str]:
    """The statements that turn the model's outputs into real values."""
    real = _real_block("output", program.outputs)
    body, start = _ModelStatements("output", program, constants, real), 0
    for tensor in program.outputs:
        ends = tensor, At(real, start), tensor.size
        if tensor.units:
            body.add_in(Call("sc_dequantize_channels", [_units(tensor), *ends]), tensor.dtype)
        elif tensor.is_quantized:
            grid = tensor.quant.scale, tensor.quant.zero_point
            body.add_in(Call("sc_dequantize", [*grid, *ends]), tensor.dtype)
        elif tensor.dtype == "int32":
            body.add(Call("sc_indices_to_real", ends))
        else:
            body.add(Call("sc_copy_bytes", [At(real, start), tensor, tensor.size_bytes]))
        start += tensor.size
    return body.lines
