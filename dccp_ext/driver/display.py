"""Text for people: the iteration table, the summary and the progress bar."""

from __future__ import annotations

import html
import sys
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm import tqdm

from dccp_ext.rules.wording import short

if TYPE_CHECKING:
    from dccp_ext.driver.result import Result, StartOutcome, Step
    from dccp_ext.program.program import Program

WIDTH = 79
MOST_LISTED = 6
HEADING = " iter       objective   violation  stationarity    penalty  phase"


def banner(title: str, rule: str = "-") -> str:
    return "\n".join([rule * WIDTH, title.center(WIDTH).rstrip(), rule * WIDTH])


def opening(method: str, program: Program) -> str:
    conditions = program.conditions
    own = conditions.of_user
    return (
        f"{banner(f'dccp_ext: method {method}', '=')}\n"
        f"{program.variable_count} scalar variables and {own.size} constraint rows, "
        f"of which {(~conditions.is_convex[own]).sum()} are nonconvex.\n{banner('Iterations')}"
    )


def step_line(step: Step) -> str:
    line = (
        f"{step.iteration:5d} {step.objective:15.7e} {step.violation:11.2e} "
        f"{step.stationarity:13.2e} {step.penalty:10.2e}  {step.phase}"
    )
    if step.iteration > 1:
        return line
    return f"{HEADING}\n{line}"


def start_line(number: int, outcome: StartOutcome) -> str:
    return (
        f"start {number}: {outcome.status}, value {outcome.value:.7g}, "
        f"violation {outcome.violation:.1e}, {outcome.iterations} iterations"
    )


def _facts(result: Result) -> list[tuple[str, str]]:
    facts = [
        ("status", f"{result.status} ({result.reason})"),
        ("value", f"{result.value:.8g}"),
        ("violation", f"{result.violation:.1e}"),
        ("stationarity", f"{result.stationarity:.1e}"),
        (
            "method",
            f"{result.method}, {result.iterations} iterations on {result.solver or 'no solver'}",
        ),
    ]
    if len(result.starts) > 1:
        statuses = [start.status for start in result.starts]
        counts = [f"{statuses.count(status)} {status}" for status in sorted(set(statuses))]
        facts.append(("starts", ", ".join(counts)))
    parts = (
        f"compiling {result.compile_time:.3f}, solver {result.solver_time:.3f}, "
        f"other {result.other_time:.3f}"
    )
    facts.append(("time", f"{result.total_time:.3f} s ({parts})"))
    facts += [("violated", short(each)) for each in result.violated[:MOST_LISTED]]
    for variable in list(result.point)[:MOST_LISTED]:
        value = result.point[variable]
        is_small = isinstance(value, np.ndarray) and value.size <= MOST_LISTED
        text = np.array2string(value, precision=5, suppress_small=True) if is_small else None
        facts.append(
            (variable.name(), " ".join((text or f"array of shape {variable.shape}").split()))
        )
    return facts


def as_text(result: Result) -> str:
    return "\n".join(f"{name:<13} {text}" for name, text in _facts(result))


def as_html(result: Result) -> str:
    cell = '<{0} style="text-align: left">{1}</{0}>'
    rows = (
        f"<tr>{cell.format('th', html.escape(name))}{cell.format('td', html.escape(text))}</tr>"
        for name, text in _facts(result)
    )
    return f"<table>{''.join(rows)}</table>"


def progress_bar(total: int, wanted: bool) -> Any:
    """A bar on a terminal or in a notebook, once the starts have taken a moment; else silent."""
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    is_shown = wanted and (in_notebook or on_terminal)
    hidden = {} if is_shown else {"disable": True}  # Left unset, TQDM_DISABLE still applies.
    return tqdm(total=total, desc="starts", unit="start", leave=False, **hidden)
