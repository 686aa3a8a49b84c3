"""From the bytes of a text file to its lines."""

import codecs
import re

from stridec.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 1 << 16
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_COLOUR_CODES = re.compile("\x1b\\[[0-9;]*[A-Za-z]")
_CONTROLS = bytes([*range(9), 11, 12, *range(14, 27)])


def decode(content: bytes) -> tuple[str, list[str]]:
    """The text, with "\\n" for every line end; and a notice if its encoding had to be assumed."""
    notices = []
    if wide := _wide_encoding(content):
        text = content.decode(wide, "replace")
    else:
        content = content.rstrip(b"\0\x1a")  # a logger's preallocated tail, and DOS's end mark
        middle = content[len(content) // 2 :][:_SAMPLE_BYTES]
        if len(middle.translate(None, _CONTROLS)) < 0.95 * len(middle) - 16:
            raise InputError("it is not text, nor any other format that stridec reads. Export CSV.")
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = _STRAY_BYTES.sub(_as_western, content.decode("utf-8-sig", "surrogateescape"))
            notices.append(
                "some bytes are not UTF-8, and were read as Windows-1252. If a name looks wrong, "
                "save the file as UTF-8."
            )
    text = _COLOUR_CODES.sub("", text) if "\x1b" in text else text
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", ""), notices


def _wide_encoding(content: bytes) -> str | None:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    start = content[:_SAMPLE_BYTES]
    even, odd = (start[first::2].count(0) / (len(start) / 2) for first in (0, 1))
    return None if abs(even - odd) < 0.6 else "utf-16-be" if even > odd else "utf-16-le"


def _as_western(stray: re.Match[str]) -> str:
    """The five bytes that Windows-1252 lacks stay distinct, so that two labels never merge."""
    found = stray[0].encode("utf-8", "surrogateescape")
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in found)
