"""Which solver gets a large semidefinite cone."""

import cvxpy as cp
import numpy as np
import pytest

import dccp_ext as dc
from dccp_ext import machine


def shifted_to_semidefinite(matrix):
    shift = cp.Variable()
    return cp.Problem(cp.Minimize(shift), [matrix + shift * np.eye(len(matrix)) >> 0])


def dense_matrix(order):
    half = np.random.default_rng(0).standard_normal((order, order))
    return half + half.T


@pytest.mark.parametrize(
    ("matrix", "solver"),
    [
        (dense_matrix(10), "CLARABEL"),
        (dense_matrix(60), "SCS"),
        (np.eye(120, k=1) + np.eye(120, k=-1), "CLARABEL"),
    ],
    ids=["small", "dense", "banded"],
)
def test_the_solver_suits_the_largest_dense_block(matrix, solver):
    result = dc.solve(shifted_to_semidefinite(matrix))
    assert (result.status, result.solver) == ("optimal", solver)
    assert result.value == pytest.approx(-np.linalg.eigvalsh(matrix)[0], rel=1e-6)


def test_clarabel_is_not_given_more_than_fits(monkeypatch):
    monkeypatch.setattr(machine, "free_bytes", lambda: 3e7)
    problem = shifted_to_semidefinite(dense_matrix(45))
    with pytest.raises(cp.SolverError, match=r"CLARABEL would need about 0\.1 GB.*use SCS"):
        dc.solve(problem, solver="CLARABEL")
    assert problem.status is None
    assert dc.solve(problem).solver == "SCS"


def test_a_containers_limit_counts(monkeypatch, tmp_path):
    (tmp_path / "max").write_text("5000\n")
    (tmp_path / "stat").write_text("anon_thp 7\nanon 1200\n")
    monkeypatch.setattr(machine, "CONTAINER_FILES", [(tmp_path / "max", tmp_path / "stat", "anon")])
    assert machine.free_bytes() == 3800
