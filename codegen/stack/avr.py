"""Reads stack frames and calls from AVR code, which capstone does not know."""

from stridec.codegen.stack.function import Code, Function

_READ_STACK_POINTER = 0xB7CD  # in r28, SPL
_RETURNS = (0x9508, 0x9518)
_INDIRECT_CALLS = (0x9509, 0x9519)
# On the largest chips. Others push 2.
_RETURN_ADDRESS_BYTES = 3


def scan(code: Code, start: int, end: int) -> Function:
    content = code.read(start, end)
    words = [int.from_bytes(content[at : at + 2], "little") for at in range(0, len(content), 2)]
    function, at, has_ended = Function(_RETURN_ADDRESS_BYTES), 0, False
    while at < len(words):
        word, following = words[at], words[at + 1 : at + 4]
        at += 1
        has_ended = word in _RETURNS or word & 0xF000 == 0xC000 or word & 0xFE0E == 0x940C
        if word & 0xFE0F == 0x920F:  # push
            function.frame_bytes += 1
        elif word == 0xD000:  # rcall .+0, which makes room
            function.frame_bytes += _RETURN_ADDRESS_BYTES
        elif word == _READ_STACK_POINTER:
            function.frame_bytes += _reserved(following[1:])
        elif word & 0xE000 == 0xC000:  # rjmp, rcall
            function.targets.add(start + 2 * (at + (word & 0x7FF) - (word & 0x800)))
        elif word & 0xFE0C == 0x940C and following:  # jmp, call
            function.targets.add(2 * ((word >> 3 & 0x3E | word & 1) << 16 | following[0]))
            at += 1
        elif word & 0xFC0F == 0x9000:  # lds and sts have an address after them
            at += 1
        function.calls_indirectly |= word in _INDIRECT_CALLS
    if not has_ended:
        function.targets.add(end)
    return function


def _reserved(words: list[int]) -> int:
    """By `sbiw r28`, or by `subi r28` and perhaps `sbci r29`."""

    def constant(word: int) -> int:
        return word >> 4 & 0xF0 | word & 0xF

    first, second = [*words, 0, 0][:2]
    if first & 0xFF30 == 0x9720:
        return first >> 2 & 0x30 | first & 0xF
    if first & 0xF0F0 == 0x50C0:
        return constant(first) + 256 * constant(second) * (second & 0xF0F0 == 0x40D0)
    return 0
