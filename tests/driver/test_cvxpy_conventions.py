"""What a user of cvxpy expects of any solve: its keywords, and results that can be stored."""

import copy
import inspect
import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from tests.support import nearest_outside_disc


def test_every_keyword_of_cvxpys_is_taken_at_its_default():
    named = list(inspect.signature(cp.Problem._solve).parameters.values())[1:-1]
    defaults = {each.name: each.default for each in named}
    assert "requires_grad" in defaults
    assert nearest_outside_disc()[0].solve(method="dc", **defaults) == pytest.approx(2.25)


@pytest.mark.parametrize("option", [{"ignore_dpp": True}, {"canon_backend": "SCIPY"}])
def test_a_harmless_keyword_is_accepted(option):
    assert nearest_outside_disc()[0].solve(method="dc", **option) == pytest.approx(2.25)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        *((name, "a method of cvxpy's own") for name in ("gp", "qcp", "nlp")),
        ("enforce_dpp", "Parameters anywhere"),
        ("bibtex", "citations"),
        ("solver_verbose", "solver_opts"),
        ("eps_abs", r"solver_opts=\{'eps_abs': True\}"),
        ("mosek_params", "solver_opts"),
    ],
)
def test_a_keyword_that_cannot_work_is_refused_without_a_guess(name, reason):
    problem, x = nearest_outside_disc()
    with pytest.raises(TypeError, match=f"{name}.*{reason}") as refusal:
        problem.solve(method="dc", **{name: True})
    assert "Did you mean" not in str(refusal.value)
    assert (list(x.value), problem.status) == ([3, -1], None)


def test_cvxpys_first_arguments_may_come_by_position(capsys):
    problem, _ = nearest_outside_disc()
    assert problem.solve("ECOS", True, True, method="scp", polish=False) == pytest.approx(2.25)
    assert "on ECOS" in capsys.readouterr().out


def test_a_solver_path_is_followed():
    problem, _ = nearest_outside_disc()
    assert problem.solve(method="dc", solver_path=["NOPE", "ECOS"]) == pytest.approx(2.25)


COPIES = {
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "twice": lambda thing: copy.deepcopy(copy.deepcopy(thing)),
    "pickle": lambda thing: pickle.loads(pickle.dumps(thing)),
}


@pytest.mark.parametrize("copied", COPIES.values(), ids=COPIES)
def test_a_copy_of_a_result_has_readable_points(copied):
    problem, x = nearest_outside_disc()
    result = dc.solve(problem)
    twin = copied(result)
    [(key, value)] = dict(twin.point).items()
    assert (key.name(), value) == ("x", pytest.approx([1.2, 1.6], abs=1e-4))
    assert np.array_equal(twin.point[x], x.value)
    assert np.array_equal(twin.history[0].point[x], result.history[0].point[x])
    assert str(twin) == str(result)
    assert cp.Variable(2, name="x") not in twin.point


@pytest.mark.parametrize("way", ["deepcopy", "pickle"])
def test_a_copy_of_a_solved_problem_reads_its_own_variables(way):
    problem, x = nearest_outside_disc()
    problem.solve(method="dc")
    twin = COPIES[way](problem)
    assert np.array_equal(twin.solver_stats.extra_stats.point[twin.var_dict["x"]], x.value)


def test_a_pickled_result_is_read_in_another_process():
    x = cp.Variable(name="x")
    result = dc.solve(cp.Problem(cp.Minimize(x), [x**2 >= 4, x >= 0, x <= 1]))
    assert result.violated
    reader = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    done = subprocess.run(
        [sys.executable, "-c", reader], input=pickle.dumps(result), capture_output=True, check=True
    )
    assert done.stdout.decode().splitlines() == str(result).splitlines()
