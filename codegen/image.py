"""The bytes that an ELF puts in flash, and the files that flashers take them in."""

from pathlib import Path

from elftools.elf.elffile import ELFFile

_HEX_LINE_BYTES = 16
_DATA, _END, _UPPER_ADDRESS = 0, 1, 4
_ERASED = b"\xff"


def flash_image(elf: Path) -> tuple[int, bytes]:
    """Its start address, and its contents."""
    with elf.open("rb") as file:
        segments = ELFFile(file).iter_segments("PT_LOAD")
        parts = sorted((part["p_paddr"], part.data()) for part in segments if part["p_filesz"])
    start, image = parts[0][0], b""
    for address, content in parts:
        image = image.ljust(address - start, _ERASED) + content
    return start, image


def _hex_record(kind: int, address: int = 0, data: bytes = b"") -> str:
    body = bytes([len(data), address >> 8, address & 0xFF, kind]) + data
    return f":{body.hex().upper()}{-sum(body) & 0xFF:02X}\n"


def intel_hex(start: int, image: bytes) -> str:
    lines = []
    for offset in range(0, len(image), _HEX_LINE_BYTES):
        upper, lower = divmod(start + offset, 1 << 16)
        if offset == 0 or lower < _HEX_LINE_BYTES:
            lines.append(_hex_record(_UPPER_ADDRESS, data=upper.to_bytes(2, "big")))
        lines.append(_hex_record(_DATA, lower, image[offset : offset + _HEX_LINE_BYTES]))
    return "".join([*lines, _hex_record(_END)])


def write_images(elf: Path) -> None:
    start, image = flash_image(elf)
    elf.with_suffix(".bin").write_bytes(image)
    elf.with_suffix(".hex").write_text(intel_hex(start, image), encoding="ascii")
