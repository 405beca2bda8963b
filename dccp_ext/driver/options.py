"""The keywords of a solve: their types, defaults and checks."""

from __future__ import annotations

import difflib
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, Literal, TypedDict

import cvxpy as cp
import numpy as np

from dccp_ext import cvxpy_internals
from dccp_ext.arrays import Array
from dccp_ext.certify.certificate import require_scip
from dccp_ext.conic.choice import Solver
from dccp_ext.driver.cvxpy_keywords import without_cvxpys
from dccp_ext.driver.records import Step
from dccp_ext.local.limits import Settings
from dccp_ext.local.run import Halt
from dccp_ext.methods.papers.dca_cone import DcaCone
from dccp_ext.methods.papers.handover import Method
from dccp_ext.methods.papers.multipenalty import Multipenalty
from dccp_ext.methods.papers.penalty_ccp import PenaltyCcp
from dccp_ext.methods.papers.scp import Scp
from dccp_ext.methods.parameters import check_choice, check_count, check_flag, check_number
from dccp_ext.program.program import Program
from dccp_ext.termination.reasons import Termination

MethodName = Literal["dc", "scp", "penalty_ccp", "dca_cone", "multipenalty"]

METHODS: dict[str, Any] = {
    "dc": None,
    "scp": Scp,
    "penalty_ccp": PenaltyCcp,
    "dca_cone": DcaCone,
    "multipenalty": Multipenalty,
}
FROM_DCCP = {
    "tau_ini": 'tau, with method="penalty_ccp"',
    "k_ccp": "best_of",
    "ccp_times": "best_of",
    "max_slack": "feas_tol",
    "ep": "tol",
}


class Keywords(TypedDict, total=False):
    """Every keyword of `solve`, so that an editor can complete them."""

    solver: str | None
    solver_opts: Mapping[str, Any] | None
    verbose: bool
    warm_start: bool
    max_iter: int | None
    max_nodes: int | None
    time_limit: float | None
    tol: float
    feas_tol: float
    best_of: int
    seed: int | None
    n_jobs: int | None
    callback: Callable[[Step], object] | None
    accelerate: bool
    polish: bool
    certify: bool
    requires_grad: bool
    # Of the papers' methods.
    tau: float | Array
    mu: float
    tau_max: float
    slacks: bool | None
    relax_convex: bool
    rho: float
    lipschitz: Literal["global", "local"]
    window: int
    decrease: float
    growth: float
    lipschitz_min: float
    lipschitz_max: float
    line_search: float | None
    weights: Mapping[cp.Constraint, float] | Sequence[float] | None
    cutting_planes: Literal["violated"] | int | None
    tie_break: Literal["seeded", "alternate"]
    pattern: Literal[1, 2, 3]
    kappa: float
    n_min: int
    gamma: Literal["mixed", "constant", "normalised"]
    delta: float
    eta: float | None
    eta_test: Literal["violation", "merit", "either", "both"]
    inertia: float | None


DEFAULT_MAX_ITER = 1000
LEAST_COMPILE_SECONDS = 0.25
"""Given to the compile under any limit, so that a small model always ends with a point."""
LIKE_A_TYPO = 0.75
"""The share of letters that two names must have in common before one is offered for the other."""


@dataclass(frozen=True)
class Options:
    """The keywords that every method has."""

    solver: str | None = None
    solver_opts: Mapping[str, Any] | None = None
    verbose: bool = False
    warm_start: bool = True
    max_iter: int | None = None
    max_nodes: int | None = None
    time_limit: float | None = None
    tol: float = 1e-5
    feas_tol: float = 1e-6
    best_of: int = 1
    seed: int | None = 0
    n_jobs: int | None = None
    callback: Callable[[Step], object] | None = None
    accelerate: bool = True
    polish: bool = True
    certify: bool = False
    requires_grad: bool = False

    def __post_init__(self) -> None:
        for name in ("verbose", "warm_start", "accelerate", "polish", "certify", "requires_grad"):
            check_flag(name, getattr(self, name))
        if self.certify:
            require_scip()
        check_number("tol", self.tol)
        check_number("feas_tol", self.feas_tol)
        check_count("best_of", self.best_of, 1)
        for name in ("max_iter", "max_nodes"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), 1)
        if self.time_limit not in (None, math.inf):
            check_number("time_limit", self.time_limit)
        if self.seed is not None:
            check_count("seed", self.seed, 0)
        if self.n_jobs is not None and not (isinstance(self.n_jobs, Integral) and self.n_jobs):
            raise ValueError(
                f"n_jobs must be a number of workers, or -1 for all cores, not {self.n_jobs!r}."
            )
        if not (self.callback is None or callable(self.callback)):
            raise TypeError(f"callback must be a function of one step, not {self.callback!r}.")
        if not (self.solver_opts is None or isinstance(self.solver_opts, Mapping)):
            raise TypeError(f"solver_opts must be a dict, not {self.solver_opts!r}.")
        installed = cvxpy_internals.installed_solvers()
        if self.solver is not None and str(self.solver).upper() not in installed:
            raise cp.SolverError(
                f"The solver {self.solver!r} is not installed, or not a convex solver. "
                f"Choose from {', '.join(installed)}, or leave out solver=."
            )

    def settings(self, began: float) -> Settings:
        name = None if self.solver is None else self.solver.upper()
        return Settings(
            Solver(name, dict(self.solver_opts or {})),
            self.max_iter or DEFAULT_MAX_ITER,
            began + (self.time_limit or math.inf),
            self.tol,
            self.feas_tol,
            bool(self.accelerate),
            bool(self.polish),
            self.max_nodes,
        )


@dataclass(frozen=True)
class Call:
    """All that one call of `solve` asks for."""

    problem: cp.Problem
    method_name: str
    method: Method | None
    """A paper's method with its parameters; None for the default."""
    options: Options
    settings: Settings
    began: float

    def start_count(self, program: Program) -> int:
        return 1 if program.is_convex else self.options.best_of

    @property
    def enforces_user_bounds(self) -> bool:
        return not getattr(self.method, "relax_convex", False)

    def check_compile_time(self) -> None:
        now = time.time()
        if now > self.settings.deadline and now > self.began + LEAST_COMPILE_SECONDS:
            raise Halt(Termination.TIME_LIMIT)


def _keywords_of(kind: Any) -> list[str]:
    return [] if kind is None else [each.name for each in fields(kind)]


def parse(problem: cp.Problem, method: str, keywords: Mapping[str, Any]) -> Call:
    began = time.time()
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"solve takes a cvxpy Problem, not {type(problem).__name__}.")
    check_choice("method", method, *METHODS)
    keywords = without_cvxpys(keywords)
    common, own = _keywords_of(Options), _keywords_of(METHODS[method])
    for name, value in keywords.items():
        if name not in common + own:
            advice = _advice(name, value, common + own)
            raise TypeError(f"Method {method!r} has no option {name!r}. {advice}")
    options = Options(**{name: keywords[name] for name in common if name in keywords})
    parameters = {name: keywords[name] for name in own if name in keywords}
    if parameters.get("weights") is not None:
        parameters["weights"] = _weights_in_order(problem, parameters["weights"])
    paper_method = METHODS[method] and METHODS[method](**parameters)
    return Call(problem, method, paper_method, options, options.settings(began), began)


def _advice(name: str, value: Any, known: list[str]) -> str:
    if name in FROM_DCCP:
        return f"That is dccp's name; ours is {FROM_DCCP[name]}."
    if owners := [repr(method) for method, kind in METHODS.items() if name in _keywords_of(kind)]:
        return f"It belongs to {', '.join(owners)}."
    nearest = difflib.get_close_matches(name, known, n=1, cutoff=LIKE_A_TYPO)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}Options for the convex solver go in solver_opts={ {name: value}!r}."


def _weights_in_order(problem: cp.Problem, weights: Any) -> list[float]:
    constraints = problem.constraints
    if isinstance(weights, Mapping):
        if not set(weights) <= set(constraints):
            raise ValueError("weights has a key that is not one of the problem's constraints.")
        weights = [weights.get(constraint, 1.0) for constraint in constraints]
    elif isinstance(weights, np.ndarray):
        weights = weights.tolist()
    if not isinstance(weights, Sequence) or len(weights) != len(constraints):
        raise ValueError(
            "weights must map constraints to numbers, or list a number for each of the "
            f"problem's {len(constraints)} constraints."
        )
    for weight in weights:
        check_number("each of weights", weight)
    return list(weights)
