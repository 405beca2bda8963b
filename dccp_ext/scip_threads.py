"""The few background threads in which SCIP's models are solved and freed.

SCIP's automatic differentiation gives each thread that it ever meets a slot in a fixed table, and
crashes when that is full. Python's own pool would not do: it waits for its threads at exit.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any

MOST_THREADS = 32
"""Fewer than the table has slots. Further tasks wait for their turn."""
POLL_SECONDS = 0.01


class _Pool:
    def __init__(self) -> None:
        self.empty()

    def empty(self) -> None:
        self._tasks: SimpleQueue[tuple[Callable[[], object], Future[None]]] = SimpleQueue()
        self._lock, self._threads, self._unfinished = threading.Lock(), 0, 0

    def submit(self, task: Callable[[], object]) -> Future[None]:
        with self._lock:
            self._unfinished += 1
            if self._threads < min(self._unfinished, MOST_THREADS):
                threading.Thread(target=self._serve, name="SCIP", daemon=True).start()
                self._threads += 1
        self._tasks.put((task, future := Future[None]()))
        return future

    def _serve(self) -> None:
        while True:
            self._run(*self._tasks.get())

    def _run(self, task: Callable[[], object], future: Future[None]) -> None:
        failure = None
        try:
            task()
        except Exception as error:  # PySCIPOpt has no narrower class for numerical trouble.
            failure = error
        with self._lock:
            self._unfinished -= 1
        if failure is None:
            future.set_result(None)
        else:
            future.set_exception(failure)


_pool = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.empty)  # Threads do not survive a fork.


class Optimisation:
    """A SCIP model at work. Leaving the ``with`` block frees the model, once SCIP has stopped."""

    def __init__(self, model: Any) -> None:
        model.setParam("misc/catchctrlc", False)
        self.was_interrupted = False
        self._model, self._end = model, _pool.submit(model.optimizeNogil)

    def __enter__(self) -> "Optimisation":
        return self

    def __exit__(self, *_: object) -> None:
        if self._end.done():
            _pool.submit(self._model.free).result()
        else:
            self._model.interruptSolve()
            self._end.add_done_callback(lambda _: _pool.submit(self._model.free))

    def has_ended(self) -> bool:
        """Waits a moment for that, and passes any Ctrl-C on to SCIP."""
        try:
            if self.was_interrupted:
                self._model.interruptSolve()
            self._end.exception(POLL_SECONDS)
        except TimeoutError:
            pass
        except KeyboardInterrupt:
            self.was_interrupted = True
        return self._end.done()

    @property
    def failure(self) -> BaseException | None:
        return self._end.exception()
