"""Background threads that are used again and again.

SCIP's automatic differentiation gives each thread that it ever meets a slot in a fixed table, and
crashes when that is full. Python's own pool would not do: it waits for its threads at exit.
"""

import os
import threading
from collections.abc import Callable
from queue import SimpleQueue

Inbox = SimpleQueue[tuple[Callable[[], None], threading.Event]]

_idle: list[Inbox] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # Threads do not survive a fork.


def in_background(task: Callable[[], None]) -> threading.Event:
    """Starts a task that raises nothing, and returns the event of its end."""
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = SimpleQueue()
        threading.Thread(target=_serve, args=(inbox,), name="SCIP", daemon=True).start()
    inbox.put((task, has_ended := threading.Event()))
    return has_ended


def _serve(inbox: Inbox) -> None:
    while True:
        task, has_ended = inbox.get()
        task()
        del task  # It holds a whole model.
        _idle.append(inbox)
        has_ended.set()
