"""--precision auto: the cheapest precision that keeps the accuracy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from stridec.core.graph import Graph
from stridec.core.interface import Interface
from stridec.core.samples import Batch
from stridec.export.quantizer import PRECISIONS
from stridec.host_bridge.validation.accuracy import check_accuracy
from stridec.host_bridge.validation.replay import reference

AUTO = "auto"
USUAL_MAX_DROP = 0.005


@dataclass(frozen=True)
class Cheapest:
    """`held_out` has the drops that training measured on unseen subjects, which count for more."""

    source: Graph
    interface: Interface
    batches: Sequence[Batch]
    max_drop: float
    held_out: dict[str, float]

    def __call__(self, quantized_at: Callable[[str], Graph]) -> Graph:
        tried = []
        for precision in PRECISIONS:
            graph = quantized_at(precision)
            drop, what = self._drop(graph, precision)
            tried.append(f"{precision} {what.format(f'{100 * max(drop, 0):.2f}')}")
            if drop <= self.max_drop + 1e-12:
                break
        graph.notices.append(
            f"{precision} is the cheapest precision within {100 * self.max_drop:g}%: "
            f"{'; '.join(tried)}."
        )
        return graph

    def _drop(self, graph: Graph, precision: str) -> tuple[float, str]:
        if precision in self.held_out:
            return self.held_out[precision], "lost {} points on the held-out folds"
        replays = [reference(graph, self.source, batch) for batch in self.batches]
        accuracy = check_accuracy(replays, self.interface, None)
        if accuracy.float_accuracy is not None:
            return accuracy.drop or 0, "loses {} points on the calibration data"
        if accuracy.agreement is None:
            return accuracy.drop or 0, "has an RMS error of {}% of the output"
        return accuracy.drop or 0, "changes {}% of the answers on the calibration data"
