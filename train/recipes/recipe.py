"""What makes a recipe."""

from dataclasses import dataclass

from stridec.core.decoder import Coding
from stridec.train.settings import Settings


@dataclass(frozen=True)
class Recipe:
    """`network` names a class in stridec.train.networks, which needs PyTorch to import."""

    name: str
    summary: str
    network: str
    presets: dict[str, Settings]
    default_preset: str
    coding: Coding = "largest"
