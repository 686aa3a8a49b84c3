"""Turns the inertial sensors in a batch, as if each were strapped on at another angle."""

import math

import torch

from stridec.train.dataset import Dataset
from stridec.train.inertial_channels import turnable_sensors
from stridec.train.settings import Settings


class Mountings:
    """Draws a rotation for each example and sensor.

    `zeros` is what each channel reads where it is far from 0 throughout. If that is so on all three
    axes, they are raw counts, and turn about it. On one or two, it is gravity, which turns too.
    """

    def __init__(self, data: Dataset, settings: Settings, zeros: torch.Tensor) -> None:
        self._settings = settings
        self._sensors = turnable_sensors(data) if settings.mount_noise or settings.any_mount else []
        self._pivots = torch.zeros_like(zeros)
        for axes in (axes for sensor in self._sensors for axes in sensor):
            self._pivots[axes] = zeros[axes] * zeros[axes].all()

    def turned(self, examples: torch.Tensor) -> torch.Tensor:
        """The examples, whose first axis counts them and whose last holds the channels."""
        if not self._sensors:
            return examples
        count, channels = len(examples), examples.shape[-1]
        mixing = torch.eye(channels).repeat(count, 1, 1)
        for sensor in self._sensors:
            rotations = self._rotations(count)
            for axes in map(torch.tensor, sensor):
                mixing[:, axes[:, None], axes] = rotations
        turned = (examples - self._pivots).reshape(count, -1, channels) @ mixing
        return turned.reshape(examples.shape) + self._pivots

    def _rotations(self, count: int) -> torch.Tensor:
        """From quaternions. Those of four normal parts are evenly spread over all rotations."""
        parts = torch.randn(count, 4)
        slight = parts * math.radians(self._settings.mount_noise) / 2 / math.sqrt(3)
        slight[:, 0] = 1
        is_any = torch.rand(count, 1) < self._settings.any_mount
        unit = torch.nn.functional.normalize(torch.where(is_any, parts, slight))
        axis, basis = unit[:, None, 1:], torch.eye(3)[None]
        cross = torch.linalg.cross(axis, basis)
        return basis + 2 * unit[:, :1, None] * cross + 2 * cross @ cross
