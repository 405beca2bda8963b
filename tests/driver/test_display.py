import io
import subprocess
import sys

import cvxpy as cp
import matplotlib
import pytest

import dccp_ext as dc
from tests.support import circles, nearest_outside_disc


def test_verbose_prints_a_line_for_each_iteration_and_a_summary(capsys):
    result = dc.solve(nearest_outside_disc()[0], "penalty_ccp", verbose=True)
    lines = capsys.readouterr().out.splitlines()
    rows = [line.split() for line in lines if line[:5].strip().isdigit() and "e" in line[5:22]]
    assert [float(row[1]) for row in rows] == pytest.approx([s.objective for s in result.history])
    assert any(line.startswith("status        optimal") for line in lines)


def test_nothing_is_printed_into_a_pipe(capsys):
    dc.solve(circles(3), best_of=3)
    assert tuple(capsys.readouterr()) == ("", "")


def test_a_terminal_gets_a_progress_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    dc.solve(circles(3), best_of=3)
    assert "0/3" in terminal.getvalue()


def test_names_are_escaped_in_html():
    x = cp.Variable(name="<script>x</script>")
    result = dc.solve(cp.Problem(cp.Minimize(x), [x**2 >= 4, x >= 0, x <= 1]))
    assert "<script>" not in result._repr_html_()
    assert "&lt;script&gt;" in result._repr_html_()
    assert "<script>" in repr(result)


def test_plot_draws_the_history_and_the_starts():
    matplotlib.use("Agg")
    result = dc.solve(circles(5), best_of=4)
    panels = result.plot().axes
    assert list(panels[0].lines[0].get_ydata()) == [step.objective for step in result.history]
    assert sum(len(line.get_xdata()) for line in panels[3].lines) == 4


def test_plot_names_the_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"\[plot\] extra"):
        dc.solve(circles(3)).plot()


def test_the_demo_runs():
    done = subprocess.run(
        [sys.executable, "-m", "dccp_ext"], capture_output=True, text=True, check=True
    )
    assert "status        optimal" in done.stdout


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("exponent", [-0.8, -3.5, -1.25, -0.5, 8 / 7, 3])
def test_no_warning_of_cvxpys_about_our_own_cones(exponent):
    x = cp.Variable(bounds=[1, 2])
    problem = cp.Problem(cp.Minimize(cp.power(x, exponent, approx=False)))
    assert problem.solve(method="dc") == pytest.approx(min(1, 2**exponent), rel=1e-6)
