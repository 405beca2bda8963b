"""What the user sees while a solve runs: the callback, verbose lines and the progress bar."""

import time
from functools import partial
from typing import Self

import numpy as np

from dccp_ext.certify.certificate import gap_between
from dccp_ext.driver import display
from dccp_ext.driver.model import Model
from dccp_ext.driver.options import Call
from dccp_ext.driver.records import Bracket, Step
from dccp_ext.local.outcome import NodeRecord, Record
from dccp_ext.local.run import Observer
from dccp_ext.search.finding import Finding

LINE_SECONDS = 1.0
"""While the gap closes, a line is printed this often, and whenever the gap has halved."""
NODES_PER_LINE = 100


class Watcher:
    def __init__(self, model: Model, call: Call) -> None:
        start_count = call.start_count(model.program)
        self._model, self._call, self._callback = model, call, call.options.callback
        self.brackets: list[Bracket] = []
        self._printed: Bracket | None = None
        self._is_in_nodes = False
        self._last_steps: dict[int, Step] = {}
        verbose, has_many = call.options.verbose, start_count > 1
        self._prints_steps, self._prints_starts = verbose and not has_many, verbose and has_many
        self._bar = display.progress_bar(start_count) if has_many and not verbose else None
        if verbose:
            print(display.opening(call.method_name, model.program))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def observer(self, start: int) -> Observer | None:
        """What sees the iterations of a start, and returns True to stop them."""
        return partial(self._observe, start) if self._prints_steps or self._callback else None

    def report(self, start: int, finding: Finding) -> None:
        if self._bar is not None and start < self._bar.total:
            self._bar.update()
        if self._prints_starts:
            print(display.start_line(start, self._model.outcome(finding)), flush=True)

    def report_bracket(self, objective: float, bound: float) -> None:
        """From here on a start gets one line, so that the table of the gap stays in sight."""
        self._prints_steps, self._prints_starts = False, self._call.options.verbose
        sense, last = self._model.lowered.sense, self._printed
        seconds, gap = time.time() - self._call.began, gap_between(objective, bound)
        self.brackets.append(bracket := Bracket(seconds, sense * objective, sense * bound, gap))
        is_due = last is None or gap < last.gap / 2 or seconds > last.seconds + LINE_SECONDS
        if self._call.options.verbose and is_due:
            print(display.bracket_line(bracket, is_first=last is None), flush=True)
            self._printed = bracket

    def _observe(self, start: int, record: Record) -> bool:
        step = self._last_steps[start] = self._model.step(
            record, start, self._last_steps.get(start)
        )
        if self._prints_steps and isinstance(record, NodeRecord):
            self._print_node(record, step)
        elif self._prints_steps:
            print(display.step_lines(step, record.iteration == 1, self._is_in_nodes), flush=True)
            self._is_in_nodes = False
        reply = self._callback and self._callback(step)
        return isinstance(reply, bool | np.bool_) and bool(reply)

    def _print_node(self, record: NodeRecord, step: Step) -> None:
        """The first, those that gain, and every hundredth."""
        if not self._is_in_nodes:
            print(display.NODE_HEADING)
        if record.is_gain or not self._is_in_nodes or record.nodes % NODES_PER_LINE == 0:
            bound = self._model.lowered.sense * record.bound
            gap = gap_between(record.objective, record.bound)
            is_feasible = record.violation <= self._call.options.feas_tol
            print(display.node_line(record, step.objective if is_feasible else None, bound, gap))
        self._is_in_nodes = True
