"""The C that runs on the device. This module only says where it is."""

from pathlib import Path

ROOT = Path(__file__).parent
KERNELS = ROOT / "kernels"
LINK = ROOT / "link"
PORTS = ROOT / "ports"
