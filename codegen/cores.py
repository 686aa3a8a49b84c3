"""The processor cores: which kernels suit each, and how each compiler is told about it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Core:
    kernels: str
    instruction_set: str
    zig_flags: str
    gcc: str
    gcc_flags: str
    startup: tuple[str, ...]


_CORTEX_M = ("cortex_m.c", "sc_bare_metal.c")

# A core that needs no arithmetic routines has -nostdlib: zig takes 10 s to build them, once.
CORES = {
    "cortex-m4f": Core(
        kernels="dsp",
        instruction_set="thumb",
        zig_flags="-target thumb-freestanding-eabihf -mcpu=cortex_m4+vfp4d16sp -nostdlib",
        gcc="arm-none-eabi-gcc",
        gcc_flags="-mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16",
        startup=_CORTEX_M,
    ),
    "native": Core("plain", "native", zig_flags="", gcc="gcc", gcc_flags="", startup=()),
}
