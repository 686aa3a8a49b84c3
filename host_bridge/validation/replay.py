"""Sends one batch to the device, beside the integer reference and the float model."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stridec.codegen.build_folder import Build
from stridec.codegen.program import side_by_side
from stridec.core.graph import Graph, executor
from stridec.core.graph.tensor import Array, Tensor
from stridec.core.guard import Guard, watch
from stridec.core.guard.verdicts import NO_CHANNEL, Verdicts
from stridec.core.progress import Advance
from stridec.core.samples import Batch
from stridec.host_bridge.device import Job, Runner, Timing

# Whether the output is valid, the class, and its confidence. The outputs follow.
_STEP_RESULT = struct.Struct("<hhf")
_STEP_OUTPUT = np.dtype("<f4")
# After the outputs, if the build has a guard: its bits, and the channel that it blames.
_STEP_HEALTH = struct.Struct("<Hh")
# Of the largest output. Float sums depend on their order, so float32 builds are not bit-exact.
FLOAT_TOLERANCE = 1e-4
# Allowed as well, for outputs that are all near zero.
_FLOAT_NOISE = 1e-7
# The slowest board that we know does this many multiply-accumulates a second, in float.
_SLOWEST_RATE = 20_000


@dataclass
class Replay:
    """One batch, with the outputs of the `device` and of the float `source`.

    They are in real units, one row an inference. `first_size` values are the first output.
    `graph` is the model that they are from: the float one, if there is one.
    `verdicts` has the device's health after each raw sample, if it has a guard.
    """

    batch: Batch
    device: Array
    source: Array | None
    first_size: int
    is_valid: Array
    timings: list[Timing] = field(default_factory=list)
    mismatches: list[str] = field(default_factory=list)
    graph: Graph = field(kw_only=True)
    verdicts: Verdicts | None = None

    def columns(self, output: int) -> slice:
        """Where that output lies in a row."""
        sizes = [tensor.size for tensor in self.graph.outputs]
        return slice(sum(sizes[:output]), sum(sizes[: output + 1]))


def inference_count(batch: Batch, job: Job) -> int:
    """How many calls the batch takes: one for each raw sample if it is stepped through."""
    return len(batch.stretch) if job == Job.STEP and batch.stretch else len(batch)


def as_rows(outputs: Sequence[Array]) -> Array:
    """All outputs side by side, with one row an inference."""
    return np.concatenate([values.reshape(len(values), -1) for values in outputs], 1)


def _pack(tensors: Sequence[Tensor], values: Sequence[Array]) -> Array:
    """The block of bytes that holds those tensors on the device, for each sample."""
    offsets = side_by_side(tensors)
    block = np.zeros((len(values[0]), offsets[-1] + tensors[-1].size_bytes), np.uint8)
    for tensor, offset, part in zip(tensors, offsets, values, strict=True):
        rows = np.ascontiguousarray(part, tensor.dtype).reshape(len(part), -1)
        block[:, offset : offset + tensor.size_bytes] = rows.view(np.uint8)
    return block


def _unpack(tensors: Sequence[Tensor], block: Array) -> list[Array]:
    return [
        block[:, offset : offset + tensor.size_bytes].copy().view(tensor.dtype)
        for tensor, offset in zip(tensors, side_by_side(tensors), strict=True)
    ]


def _real_rows(graph: Graph, outputs: Sequence[Array]) -> Array:
    shaped = [v.reshape(len(v), *t.shape) for t, v in zip(graph.outputs, outputs, strict=True)]
    return as_rows(executor.decode(graph, shaped))


def reference(graph: Graph, float_graph: Graph | None, batch: Batch) -> Replay:
    """What a device that is right would answer."""
    settled = slice(graph.warm_up, None)
    expected = _real_rows(graph, executor.run_real(graph, batch.inputs))[settled]
    source = as_rows(executor.run_real(float_graph, batch.inputs))[settled] if float_graph else None
    batch = batch.select(settled)
    is_valid = np.ones(len(batch), bool) if batch.is_whole is None else batch.is_whole.copy()
    return Replay(
        batch, expected, source, graph.outputs[0].size, is_valid, graph=float_graph or graph
    )


def patience_for(build: Build) -> float:
    """The seconds that one inference could take on the slowest board."""
    return build.manifest["multiply_accumulates"] / _SLOWEST_RATE


def replay(build: Build, device: Runner, job: Job, batch: Batch, advance: Advance) -> Replay:
    """Runs a batch on the device, and notes each output that is not the reference's."""
    graph = build.graph
    result = reference(graph, build.float_graph, batch)
    batch, expected = result.batch, result.device
    result.device = np.zeros_like(expected)
    device.reset_model()
    send = _step if job == Job.STEP else _invoke
    send(build, device, result, advance)
    if batch.is_one_window:
        result.is_valid[:-1] = False
    allowed = 0 if graph.is_quantized else FLOAT_TOLERANCE * np.abs(expected).max() + _FLOAT_NOISE
    is_wrong = ~(np.abs(result.device - expected) <= allowed)
    for row in np.flatnonzero(is_wrong.any(1)).tolist():
        column = np.argmax(is_wrong[row])
        result.mismatches.append(
            f"{_where(batch, row)}: output value {column} is {result.device[row, column]:.7g}, "
            f"and should be {expected[row, column]:.7g}"
        )
    return result


def _where(batch: Batch, inference: int) -> str:
    if batch.stretch is None or batch.rows is None:
        return f"sample {inference}"
    return f"{batch.stretch.source} at {batch.stretch.time[batch.rows[inference]]:g} s"


def _invoke(build: Build, device: Runner, result: Replay, advance: Advance) -> None:
    """Sends whole inputs, and puts the device's outputs and times in `result`."""
    graph, done, patience = build.graph, 0, patience_for(build)
    output_bytes = side_by_side(graph.outputs)[-1] + graph.outputs[-1].size_bytes
    for chunk in executor.chunks(graph, result.batch.inputs):
        received = bytearray()
        for block in _pack(graph.inputs, executor.encode(graph, chunk)):
            output, timing = device.run(Job.INVOKE, block.tobytes(), output_bytes, patience)
            received += output
            result.timings.append(timing)
            advance(1)
        blocks = np.frombuffer(received, np.uint8).reshape(-1, output_bytes)
        result.device[done : done + len(blocks)] = _real_rows(graph, _unpack(graph.outputs, blocks))
        done += len(blocks)


class Step(NamedTuple):
    """What one call of the step function gave, and its time."""

    is_valid: int
    decision: int
    confidence: float
    output: Array
    timing: Timing
    health: int = 0
    faulty_channel: int = NO_CHANNEL


def step_once(build: Build, device: Runner, sample: Array) -> Step:
    """Sends one raw sample to the device's step function."""
    count = sum(tensor.size for tensor in build.graph.outputs)
    size = _STEP_RESULT.size + count * _STEP_OUTPUT.itemsize
    more = _STEP_HEALTH.size if build.guard else 0
    reply, timing = device.run(Job.STEP, sample.tobytes(), size + more, patience_for(build))
    is_valid, decision, confidence = _STEP_RESULT.unpack_from(reply)
    output = np.frombuffer(reply, _STEP_OUTPUT, count, _STEP_RESULT.size)
    health = _STEP_HEALTH.unpack_from(reply, size) if more else ()
    return Step(is_valid, decision, confidence, output, timing, *health)


def health_mismatches(guard: Guard, samples: Array, found: Verdicts) -> list[tuple[int, str]]:
    """Each sample after which the device's verdict is not the host's, and how they differ."""
    given, due = np.stack(found, 1), np.stack(watch(guard, samples), 1)
    return [
        (row, f"health and channel are {given[row].tolist()}, and should be {due[row].tolist()}")
        for row in np.flatnonzero((given != due).any(1)).tolist()
    ]


def _step(build: Build, device: Runner, result: Replay, advance: Advance) -> None:
    """Sends raw samples, and also checks each step's validity, class, confidence and health."""
    batch = result.batch
    assert batch.stretch is not None and batch.rows is not None
    inference_at = {row: number for number, row in enumerate(batch.rows.tolist())}
    decisions = np.zeros((len(batch), 2), np.float32)
    verdicts = []
    for row, sample in enumerate(batch.stretch.samples):
        step, number = step_once(build, device, sample), inference_at.get(row)
        result.timings.append(step.timing)
        verdicts.append((step.health, step.faulty_channel))
        should_be_valid = number is not None and result.is_valid[number]
        if step.is_valid != should_be_valid:
            where = f"{batch.stretch.source} at {batch.stretch.time[row]:g} s"
            result.mismatches.append(f"{where}: the step returned {step.is_valid}")
        if number is not None:
            result.device[number] = step.output
            decisions[number] = step.decision, step.confidence
        advance(1)
    if build.guard:
        result.verdicts = Verdicts(*np.array(verdicts).T)
        for row, text in health_mismatches(build.guard, batch.stretch.samples, result.verdicts):
            where = f"{batch.stretch.source} at {batch.stretch.time[row]:g} s"
            result.mismatches.append(f"{where}: {text}")
    due = np.stack(build.interface.decoder.decide(result.device[:, : result.first_size]), 1)
    for wrong in np.flatnonzero((decisions != due).any(1)).tolist():
        result.mismatches.append(
            f"{_where(batch, wrong)}: class and confidence are {decisions[wrong].tolist()}, "
            f"and should be {due[wrong].tolist()}"
        )
