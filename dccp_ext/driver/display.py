"""Text for people: the iteration table, the summary and the progress bar."""

import html
import math
import sys
from typing import Any

from tqdm import tqdm

from dccp_ext.driver.records import Bracket, StartOutcome, Step
from dccp_ext.local.outcome import NodeRecord
from dccp_ext.program.program import Program

WIDTH = 88
HEADING = "iter      objective violation stationarity  penalty  barrier  regul.   step phase"
NODE_HEADING = "  nodes      incumbent          bound       gap  found by"
BRACKET_HEADING = " seconds           value           bound        gap"


def banner(title: str, rule: str = "-") -> str:
    return "\n".join([rule * WIDTH, title.center(WIDTH).rstrip(), rule * WIDTH])


def opening(method: str, program: Program) -> str:
    constraints = program.constraints
    own = constraints.of_user
    objective = "convex" if program.facts.is_convex[program.objective] else "nonconvex"
    whole = f" ({program.integers.size} integer)" * bool(program.integers.size)
    return (
        f"{banner(f'dccp_ext: method {method}', '=')}\n"
        f"{program.variable_count} scalar variables{whole} and {own.size} constraint rows, "
        f"of which {(~constraints.is_convex[own]).sum()} are nonconvex.\n"
        f"The objective, as one to minimise, is {objective}.\n{banner('Iterations')}"
    )


def step_lines(step: Step, opens_solve: bool, follows_nodes: bool = False) -> str:
    def cell(value: float | None, width: int, style: str = ".1e") -> str:
        return (f"{value:{style}}" if value else "-").rjust(width)

    line = (
        f"{step.iteration:4d} {step.objective:14.7e} {step.violation:9.2e} "
        f"{step.stationarity:12.2e} {cell(step.penalty, 8)} {cell(step.barrier, 8)} "
        f"{cell(step.regularisation, 7)} {cell(step.step_length, 6, '.1g')} {step.phase}"
    )
    heading = [HEADING] * (step.iteration == 1 or follows_nodes)
    mark = [f"local solve {step.local_solve}: {step.purpose}"] * opens_solve
    return "\n".join([*heading, *mark, line])


def node_line(record: NodeRecord, value: float | None, bound: float, gap: float) -> str:
    def cell(number: float | None, width: int, style: str) -> str:
        is_known = number is not None and math.isfinite(number)
        return (f"{number:{style}}" if is_known else "-").rjust(width)

    cells = cell(value, 14, ".7e"), cell(bound, 14, ".7e"), cell(value and gap, 9, ".2e")
    return f"{record.nodes:7d} {' '.join(cells)}  {record.purpose * record.is_gain}".rstrip()


def start_line(number: int, outcome: StartOutcome) -> str:
    return (
        f"start {number}: {outcome.status}, value {outcome.value:.7g}, "
        f"violation {outcome.violation:.1e}, {outcome.iterations} iterations"
    )


def bracket_line(bracket: Bracket, is_first: bool) -> str:
    line = f"{bracket.seconds:8.2f} {bracket.value:15.7e} {bracket.bound:15.7e} {bracket.gap:10.2e}"
    return f"{banner('Global bound')}\n{BRACKET_HEADING}\n{line}" if is_first else line


def as_text(facts: list[tuple[str, str]]) -> str:
    width = max(len(name) for name, _ in facts) + 1
    return "\n".join(f"{name:<{width}} {text}" for name, text in facts)


def as_html(facts: list[tuple[str, str]]) -> str:
    cell = '<{0} style="text-align: left">{1}</{0}>'
    rows = (
        f"<tr>{cell.format('th', html.escape(name))}{cell.format('td', html.escape(text))}</tr>"
        for name, text in facts
    )
    return f"<table>{''.join(rows)}</table>"


def progress_bar(total: int) -> Any:
    """A bar on a terminal or in a notebook, once the starts have taken a moment; else silent."""
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    # Left unset, TQDM_DISABLE still applies.
    hidden = {} if in_notebook or on_terminal else {"disable": True}
    return tqdm(total=total, desc="starts", unit="start", leave=False, **hidden)
