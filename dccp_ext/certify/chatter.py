"""Drops the lines that SCIP and its LP solver write to standard error even when set quiet."""

import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

STANDARD_ERROR = 2
CHATTER = re.compile(rb"(?m)^(Cannot set \w+ tolerance .*|\[\w+\.c(pp)?:\d+\] ERROR: .*)\n")

_lock = threading.Lock()
_users = 0
_diversion = ExitStack()


@contextmanager
def without_chatter() -> Iterator[None]:
    """The stream is the whole process's, so the last thread to leave restores it."""
    global _users
    with _lock:
        if not _users:
            with suppress(OSError):  # The process may have no standard error.
                _diversion.enter_context(_diverted())
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _diversion.close()


@contextmanager
def _diverted() -> Iterator[None]:
    """Whatever else was written in the meantime comes out at the end."""
    with tempfile.TemporaryFile() as held, open(os.dup(STANDARD_ERROR), "wb") as stream:
        os.dup2(held.fileno(), STANDARD_ERROR)
        try:
            yield
        finally:
            os.dup2(stream.fileno(), STANDARD_ERROR)
            held.seek(0)
            stream.write(CHATTER.sub(b"", held.read()))
