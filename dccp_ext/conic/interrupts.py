"""Stopping a solver from outside: by Ctrl-C, or by an alarm that imitates it."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dccp_ext.conic.data import ConicSolution
from dccp_ext.conic.settings import CONIC


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a solver, which may have had a point by then."""

    def __init__(self, solution: ConicSolution) -> None:
        self.solution = solution


@contextmanager
def _intercepted(intercept: Callable[[Callable[[], object]], None]) -> Iterator[bool]:
    """Hands each Ctrl-C, as the call to its usual handler, to ``intercept``, if Python allows."""
    is_main = threading.current_thread() is threading.main_thread()
    usual = signal.getsignal(signal.SIGINT) if is_main else None
    if not callable(usual):
        yield False
        return
    signal.signal(signal.SIGINT, lambda number, frame: intercept(lambda: usual(number, frame)))
    try:
        yield True
    finally:
        signal.signal(signal.SIGINT, usual)


@contextmanager
def held_back() -> Iterator[Callable[[], bool]]:
    """Turns Ctrl-C into a flag, since an exception cannot pass through a solver's callback."""
    presses: list[KeyboardInterrupt] = []

    def note(handle: Callable[[], object]) -> None:
        try:
            handle()
        except KeyboardInterrupt as press:
            presses.append(press)

    with _intercepted(note):
        yield lambda: bool(presses)


@contextmanager
def alarm(seconds: float) -> Iterator[Callable[[], bool]]:
    """Signals Ctrl-C to a solver once the time is up, and keeps that from the rest of Python."""
    rung, finished = threading.Event(), threading.Event()

    def ring() -> None:
        while not finished.wait(CONIC.ring_interval if rung.is_set() else seconds):
            rung.set()
            signal.raise_signal(signal.SIGINT)

    def unless_rung(handle: Callable[[], object]) -> None:
        if not rung.is_set():
            handle()

    with _intercepted(unless_rung) as is_safe:
        ringer = threading.Thread(target=ring if is_safe else None, daemon=True)
        ringer.start()
        try:
            yield rung.is_set
        finally:
            finished.set()
            ringer.join()
