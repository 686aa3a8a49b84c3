"""The firmware's end of the link, under the sanitizers."""

import struct

import numpy as np

import stridec
from stridec.host_bridge import frames
from support import native


def request(random):
    """Mostly well framed, since the checksum would stop anything else at the door."""
    edges = [0, 1, 2, 7, 8, 9, 16, 17, 40, 41, 255, 65_535]
    offset = int(random.choice([*edges, 2**31, 2**32 - 1]))
    header = struct.pack(
        "<BBBIH",
        random.integers(7),
        random.integers(4),
        random.integers(5),
        offset,
        random.choice(edges),
    )
    body = (header + random.bytes(random.choice([0, 1, 2, 4, 8, 9, 40, 41, 300])))[
        : random.choice([1, 2, 5, 999, 999, 999])
    ]
    return frames.encode(body) if random.random() < 0.9 else random.bytes(random.integers(200))


def test_fuzzed_requests_never_leave_their_buffers(stance_run, tmp_path):
    build = stridec.compile(stance_run, tmp_path / "build", board="host")
    sources = [
        p
        for p in (*build.folder.glob("src/*.c"), *build.folder.glob("firmware/*.c"))
        if p.name != "sc_main.c"
    ]
    main = (build.folder / "firmware/sc_main.c").read_text()
    program = native.compile_c(tmp_path, main, *sources)
    random = np.random.default_rng(0)
    stream = b"".join(request(random) for _ in range(20_000)) + frames.encode(b"\x01\xee")
    *replies, last = frames.Decoder().feed(native.check_run([program], input=stream))
    assert {reply[0] for reply in replies} >= {0x80, 0x81, 0x82}
    assert last[:2] == b"\x80\xee" and last[6:14].hex() == build.model_hash
