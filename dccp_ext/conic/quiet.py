"""Silences SCS and OSQP, which write warnings to ``sys.stdout`` whatever their settings."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _Filter:
    """Stands in for the stream, which all threads share, and lets the others' text through."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        is_muted = threading.get_ident() in _muted_threads or self.stream is None
        return len(text) if is_muted else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


_muted_threads: set[int] = set()
_lock = threading.Lock()


@contextmanager
def muted() -> Iterator[None]:
    """Drops what this thread prints."""
    with _lock:
        _muted_threads.add(threading.get_ident())
        if not isinstance(sys.stdout, _Filter):
            sys.stdout = _Filter(sys.stdout)
    try:
        yield
    finally:
        with _lock:
            _muted_threads.discard(threading.get_ident())
            if not _muted_threads and isinstance(sys.stdout, _Filter):
                sys.stdout = sys.stdout.stream
