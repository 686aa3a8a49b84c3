"""Training examples for a TCN that are longer than its window, so that many windows share one.

A passage is cut from the signal at any pace. It may also change its mode, or stop and start.
"""

import numpy as np
import torch

from stridec.core.graph.tensor import Array
from stridec.core.signals.decoder import NO_STRIDE
from stridec.train.dataset import Dataset, windows_in
from stridec.train.inertial_channels import is_speed
from stridec.train.model import Model
from stridec.train.networks import Tcn
from stridec.train.settings import Settings
from stridec.train.training_examples import REACH_EXPONENT, Examples

# Windows that are closer than this share of their length teach much the same.
_HOPS_IN_A_WINDOW = 16
# The share of the passages that stop or start.
_HALTING = 0.2
# A change takes this long. After this long at rest, no stride is going on.
_BLEND_SECONDS, _STOPPED_SECONDS = 0.3, 0.9
# As shares of walking: how far a standing wearer sways, how far from the mean they stand, and the
# noise of a channel that shows little else. Walking need not pass through the standing pose.
_MOST_SWAY, _POSE_SPREAD, _MOST_NOISE = 0.04, 0.8, 0.5

_Passages = tuple[torch.Tensor, torch.Tensor]


def examples_for(data: Dataset, model: Model, settings: Settings, seed: int) -> Examples:
    return (Passages if settings.passage else Examples)(data, model, settings, seed)


class Passages(Examples):
    """A source of (passages, time, channels), with a label for every `hop`-th window in each."""

    def __init__(self, data: Dataset, model: Model, settings: Settings, seed: int) -> None:
        super().__init__(data, model, settings, seed)
        assert isinstance(model.network, Tcn)
        self._network, window = model.network, model.network.used
        self._hop = min(2 ** (window // _HOPS_IN_A_WINDOW).bit_length(), self._network.widest_hop)
        self._times = torch.arange(window + self._hop * (settings.passage - 1))
        self._ends = self._times[window - 1 :: self._hop]
        self._rate_hz = data.likely_rate_hz

        self._signal, rows = torch.from_numpy(data.windows.signal), data.windows.ends
        shape = len(self._signal), *data.labels.shape[1:]
        labels = np.full(shape, self._blank, data.labels.dtype)
        labels[rows] = data.labels
        self._labels = torch.from_numpy(labels)
        # The first and the last row of each window's stretch.
        edges = np.cumsum([0, *(len(windows_in(batch).signal) for batch in data.batches)])
        lengths = [len(batch) for batch in data.batches]
        self._bounds = np.repeat(np.stack([edges[:-1], edges[1:] - 1], 1), lengths, 0)

        self._is_speed = torch.tensor([is_speed(name) for name in data.channels])
        mean = torch.from_numpy(data.newest_samples.mean(0))
        self._rest = torch.where(self._is_speed, self._zeros, mean)

    def logits(self, scaled: torch.Tensor) -> torch.Tensor:
        return self._network.along(scaled, self._hop)

    def _take(self, starts: Array, pace: torch.Tensor | float = 1.0) -> _Passages:
        """Passages in which some window ends at each start. None leaves its own stretch."""
        rows = torch.from_numpy(self._data.windows.ends[starts])[:, None]
        first, last = torch.from_numpy(self._bounds[starts]).T[..., None]
        anchors = self._ends[rows % len(self._ends)]  # Each place in a passage gets its turn.
        wanted = rows + pace * (self._times - anchors).double()
        places = wanted.clamp(first, last)
        is_inside = places == wanted
        is_whole = is_inside[:, self._ends] & is_inside[:, self._ends - self._ends[0]]
        if self._model.is_regression:
            labels = _between(self._labels, places[:, self._ends])
        else:
            labels = self._labels[places[:, self._ends].round().long()]
        labels[~is_whole] = self._blank
        return _between(self._signal, places), labels

    def _walked(self, starts: Array) -> _Passages:
        settings, count = self._settings, len(starts)
        faster, slower, larger = torch.randn(3, count, 1)
        pace = (settings.tempo_noise * faster - settings.pace_noise * slower.abs()).exp()
        passages, labels = self._take(starts, pace)
        reach = (settings.reach_noise * larger).exp()[..., None]
        if self._model.is_regression:
            # How a target grows with the pace is not known, so here nothing does.
            centre = self._model.target_centre
            labels = centre + (labels - centre) * reach
        else:
            reach = reach * torch.where(self._is_speed, pace[..., None] ** REACH_EXPONENT, 1)
        passages = self._rest + (passages - self._rest) * reach
        if settings.splices and self._data.interface.decoder.classes:
            passages, labels = self._spliced(passages, labels)
        if self._data.interface.decoder.knows_standing:
            passages, labels = self._halted(passages, labels)
        return passages, labels

    def _changes(self, count: int, share: float) -> torch.Tensor:
        """The seconds since a change, in that `share` of the passages. The rest have none."""
        moments = len(self._times) * torch.rand(count, 1)
        moments[torch.rand(count, 1) >= share] = torch.inf
        return (self._times - moments) / self._rate_hz

    def _spliced(self, passages: torch.Tensor, labels: torch.Tensor) -> _Passages:
        """Some passages go on as another does, which teaches that the newest samples count."""
        since = self._changes(len(passages), self._settings.splices)
        blend = (since / _BLEND_SECONDS + 0.5).clamp(0, 1)[..., None]
        has_changed = since[:, self._ends] > 0
        later = labels.roll(1, 0)
        return passages.lerp(passages.roll(1, 0), blend), torch.where(has_changed, later, labels)

    def _halted(self, passages: torch.Tensor, labels: torch.Tensor) -> _Passages:
        """Some passages fade into a standing pose or out of one, since few recordings do."""
        count = len(passages)
        since = self._changes(count, _HALTING)
        stops = (torch.rand(count, 1) < 0.5) | since[:, :1].isinf()
        blend = (since / _BLEND_SECONDS).clamp(0, 1)
        stillness = torch.where(stops, blend, 1 - blend) * (1 - _MOST_SWAY * torch.rand(count, 1))
        each = passages[:, :1]
        offsets = _POSE_SPREAD * torch.randn_like(each) * ~self._is_speed
        noise = _MOST_NOISE * torch.rand_like(each) ** 6 * torch.randn_like(passages)
        poses = self._rest + (offsets + noise) * self._sizes

        seconds = since[:, self._ends]
        stopped = min(_STOPPED_SECONDS, _BLEND_SECONDS + self._network.used / self._rate_hz)
        stands = torch.where(stops, seconds > stopped, seconds < 0)
        walks = torch.where(stops, seconds < 0, seconds > _BLEND_SECONDS)
        labels = torch.where(stands, NO_STRIDE, torch.where(walks, labels, self._blank))
        return passages.lerp(poses, stillness[..., None]), labels


def _between(rows: torch.Tensor, places: torch.Tensor) -> torch.Tensor:
    """The rows at those places, which may lie between two."""
    shares = places.frac().to(rows.dtype)[..., None]
    return rows[places.long()].lerp(rows[places.ceil().long()], shares)
