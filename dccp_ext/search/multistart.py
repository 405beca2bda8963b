"""Runs the starts, here or through joblib, so that the answer does not depend on where."""

import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain, takewhile
from pathlib import Path
from pickle import PicklingError
from typing import Any

import joblib
import numpy as np
import threadpoolctl

from dccp_ext.atoms.calls import UserFunctionError, counting_calls
from dccp_ext.local.limits import Settings
from dccp_ext.local.run import Observer
from dccp_ext.methods.papers.handover import Method
from dccp_ext.program.program import Program
from dccp_ext.search.checkpoints import Checkpoints
from dccp_ext.search.finding import Finding
from dccp_ext.search.rounds import planned, rounds
from dccp_ext.search.search import search
from dccp_ext.search.starts import Start
from dccp_ext.termination.reasons import Termination

STATUS_ORDER = (
    *("unbounded", "unbounded_inaccurate", "optimal", "optimal_inaccurate", "user_limit"),
    *("infeasible", "infeasible_inaccurate", "solver_error"),
)
DEATHS = ("TerminatedWorkerError", "KilledWorker")
"""loky's and Dask's. loky's other broken pools come from a task or a result that does not load."""


@dataclass(frozen=True)
class Job:
    program: Program
    method: Method | None
    settings: Settings
    start_count: int


class _OneBlasThread:
    """Threaded BLAS rounds differently, which could send a start to another local minimum.

    The limit is global, so it is counted: the last solve to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit = _controller().limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


@cache
def _controller() -> Any:
    return threadpoolctl.ThreadpoolController()


_one_blas_thread = _OneBlasThread()


def search_from(
    job: Job, number: int, start: Start, observe: Observer | None = None
) -> tuple[int, Finding]:
    # Finding the BLAS libraries takes longer than many a single start.
    one_thread = _one_blas_thread.held() if job.start_count > 1 else nullcontext()
    with one_thread, counting_calls() as ledger:
        try:
            finding = search(job.program, job.method, job.settings, start, observe)
            if not (finding.termination.is_by_user or finding.termination.is_proof):
                ledger.require_values()
        except UserFunctionError as error:
            finding = Finding(Termination.FUNCTION_FAILED, str(error), error=error)
    return number, replace(finding, function_calls=ledger.calls)


def _search_in_worker(
    job: Job, number: int, start: Start, checkpoints: Checkpoints
) -> tuple[int, Finding]:
    return search_from(job, number, start, checkpoints.observer(number))


def _unsendable(cause: BaseException) -> PicklingError:
    """loky's ``cause`` is the text of a traceback, whose last line names the error."""
    last_line = str(cause).strip().strip('"').strip().splitlines()[-1]
    return PicklingError(
        f"The model could not be sent to the workers ({last_line}). A function of yours in it must "
        "be one that they can import or unpickle: put it in an installed module, keep open files "
        "and locks out of it, or leave out n_jobs."
    )


def best_start(findings: dict[int, Finding]) -> int:
    """The least objective among feasible points; a critical point wins a near tie."""
    feasible = [each.objective for each in findings.values() if each.is_feasible]
    least = min(feasible, default=np.inf)

    def rank(number: int) -> tuple[bool, bool, int, float, int]:
        finding = findings[number]
        is_best = finding.is_feasible and finding.objective <= least + finding.resolution
        measure = (
            finding.objective
            if finding.is_feasible or "optimal" in finding.status
            else finding.violation
        )
        is_bounded = not finding.status.startswith("unbounded")
        return is_bounded, not is_best, STATUS_ORDER.index(finding.status), measure, number

    return min(findings, key=rank)


class Multistart:
    def __init__(
        self,
        job: Job,
        n_jobs: int | None,
        observer: Callable[[int], Observer | None],
        report: Callable[[int, Finding], None],
    ) -> None:
        """``observer`` makes what watches a start's iterations, if it runs in this process."""
        self._job, self._n_jobs, self._observer, self._report = job, n_jobs, observer, report
        self._findings: dict[int, Finding] = {}
        self._is_decided = False

    def run(self, first: Start) -> dict[int, Finding]:
        count = self._job.start_count
        first = replace(first, is_one_of_many=count > 1)
        is_default = self._job.method is None and self._job.settings.polish
        try:
            for numbers in rounds(count):
                self._run_all(
                    planned(self._job.program, first, numbers, count, self._earlier(), is_default)
                )
        except KeyboardInterrupt:
            unfinished = next(n for n in range(count + 1) if n not in self._findings)
            self._findings[unfinished] = Finding(Termination.INTERRUPT)
        return dict(sorted(self._findings.items()))

    def _earlier(self) -> list[Finding]:
        """The findings so far, the best first and the rest in their starts' order."""
        order = [best_start(self._findings)] if self._findings else []
        return [self._findings[n] for n in dict.fromkeys([*order, *sorted(self._findings)])]

    def _is_due(self, start: Start) -> bool:
        """The first start runs even with no time left, so that there is a point."""
        has_time = not start.number or self._job.settings.seconds_left() > 0
        return has_time and not self._is_decided

    def _keep(self, number: int, finding: Finding) -> None:
        self._findings[number] = finding
        self._is_decided |= finding.termination.is_by_user or finding.termination.is_proof
        self._report(number, finding)

    def _run_all(self, starts: Iterator[Start]) -> None:
        due = takewhile(self._is_due, starts)
        if self._job.start_count == 1 or joblib.effective_n_jobs(self._n_jobs) == 1:
            for start in due:
                self._keep(
                    *search_from(self._job, start.number, start, self._observer(start.number))
                )
            return
        sent: dict[int, Start] = {}
        while self._in_workers((sent.setdefault(each.number, each) for each in due), sent):
            # A death takes the pool's other tasks with it; alone, the culprit shows.
            for number in sorted(sent.keys() - self._findings.keys()):
                alone = {number: sent[number]}
                if self._is_due(sent[number]) and (
                    death := self._in_workers(alone.values(), alone)
                ):
                    self._keep(
                        number, Finding(Termination.WORKER_DIED, f"its worker died: {death}")
                    )

    def _in_workers(self, starts: Iterable[Start], sent: dict[int, Start]) -> str | None:
        """Returns the cause, if a worker died. ``sent`` holds the starts drawn so far."""
        if (first := next(starts := iter(starts), None)) is None:
            return None
        with tempfile.TemporaryDirectory(prefix="dccp_ext_", ignore_cleanup_errors=True) as folder:
            checkpoints = Checkpoints(Path(folder), self._job.settings.feas_tol)
            try:
                self._dispatch(chain([first], starts), checkpoints)
            except KeyboardInterrupt:
                self._salvage(sent, checkpoints)
            except Exception as error:
                if type(error).__name__ in DEATHS:
                    return type(error).__name__
                if isinstance(error, BrokenExecutor | PicklingError) and error.__cause__:
                    raise _unsendable(error.__cause__) from error
                raise
        return None

    def _dispatch(self, starts: Iterable[Start], checkpoints: Checkpoints) -> None:
        backend, _ = joblib.parallel.get_active_backend()
        streams = getattr(backend, "supports_return_generator", False)
        parallel = joblib.Parallel(
            self._n_jobs,
            return_as="generator_unordered" if streams else "list",
            batch_size=1,
            max_nbytes=None,
        )
        # joblib draws tasks as workers come free, so none is sent after the deadline.
        task = joblib.delayed(_search_in_worker)
        tasks = (task(self._job, start.number, start, checkpoints) for start in starts)
        for done in parallel(tasks):
            self._keep(*done)

    def _salvage(self, starts: dict[int, Start], checkpoints: Checkpoints) -> None:
        """Ends the starts that Ctrl-C cut off, each at the best point that it had reached."""
        saved = checkpoints.saved()
        unfinished = sorted(starts.keys() - self._findings.keys())
        if not unfinished:
            raise KeyboardInterrupt
        # With no time left, a search only judges its start.
        job = replace(self._job, settings=replace(self._job.settings, deadline=-np.inf))
        for number in {unfinished[0], *saved.keys() & unfinished}:
            reached = [starts[number]]
            if number in saved:
                reached.append(Start(reached[0].seed, saved[number], reached[0].sample_box))
            judged = dict(enumerate(search_from(job, number, each)[1] for each in reached))
            best = judged[best_start(judged)]
            self._keep(number, best.ended_by(Termination.INTERRUPT))
