"""Runs the command line in this process."""

import contextlib
import io
import json
from typing import NamedTuple

from stridec.cli.main import run


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def text(self):
        """Whatever the width that tables were folded to."""
        return " ".join(self.out.split())


def stridec(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = run(list(map(str, arguments)))
    return Ran(code, out.getvalue(), err.getvalue())


def excerpt(recording, target, rows=60):
    target.write_text("".join(recording.read_text().splitlines(True)[: rows + 1]))
    return target
