"""Pictures of a result."""

from itertools import pairwise
from typing import Any

import numpy as np

from dccp_ext.driver.records import Bracket, StartOutcome, Step

SMALLEST_SHOWN = 1e-12


def draw(history: list[Step], starts: list[StartOutcome], brackets: list[Bracket]) -> Any:
    try:
        from matplotlib import pyplot
        from matplotlib.ticker import MaxNLocator
    except ImportError as error:
        raise ImportError(
            "Result.plot() needs matplotlib. Install the package's [plot] extra, "
            "or run: pip install matplotlib"
        ) from error
    count = 3 + (len(starts) > 1) + bool(brackets)
    figure, axes = pyplot.subplots(1, count, figsize=(3.2 * count, 2.8), layout="constrained")
    for panel in axes[1:3]:
        panel.sharex(axes[0])
    for panel, name in zip(axes, ("objective", "violation", "penalty"), strict=False):
        _draw_steps(panel, history, name)
    if len(starts) > 1:
        _draw_starts(axes[3], starts)
    if brackets:
        _draw_brackets(axes[-1], brackets)
    for panel in axes[:-1] if brackets else axes:
        panel.xaxis.set_major_locator(MaxNLocator(nbins=6, integer=True, min_n_ticks=1))
    return figure


def _draw_steps(panel: Any, history: list[Step], name: str) -> None:
    """A grey line stands before each later local solve, which may begin anywhere."""
    values = np.array([getattr(step, name) for step in history])
    if name != "objective" and (values > SMALLEST_SHOWN).any():
        # A step without slacks has no penalty to show.
        least = SMALLEST_SHOWN if name == "violation" else np.nan
        values = np.where(values > SMALLEST_SHOWN, values, least)
        panel.set_yscale("log")
    panel.plot([step.iteration for step in history], values, marker=".")
    for before, step in pairwise(history):
        if step.local_solve != before.local_solve:
            panel.axvline(step.iteration - 0.5, color="lightgrey", linewidth=0.8, zorder=0)
    panel.set(title="largest penalty" if name == "penalty" else name, xlabel="iteration")


def _draw_starts(panel: Any, starts: list[StartOutcome]) -> None:
    for is_optimal, marker, label in ((True, "o", "optimal"), (False, "x", "other")):
        shown = [
            (number, start.value)
            for number, start in enumerate(starts)
            if (start.status == "optimal") == is_optimal and np.isfinite(start.value)
        ]
        if shown:
            panel.plot(*zip(*shown, strict=True), marker, markersize=4, label=label)
    if panel.lines:
        panel.legend()
    panel.set(title="value of each start", xlabel="start")


def _draw_brackets(panel: Any, brackets: list[Bracket]) -> None:
    for name in ("value", "bound"):
        values = [getattr(each, name) for each in brackets]
        panel.step([each.seconds for each in brackets], values, ".-", where="post", label=name)
    panel.legend()
    panel.set(title="global optimum", xlabel="seconds")
