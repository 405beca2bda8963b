"""Every atom, on both sides."""

import importlib
import inspect
import pkgutil

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.atoms.elementwise import logic
from cvxpy.expressions.leaf import Leaf

import dccp_ext as dc
from dccp_ext import testing
from dccp_ext.compiler.compile import compile_program
from dccp_ext.compiler.lowering.problem import lower_problem
from dccp_ext.rules.table import CONSTRAINTS, RULES, Rule
from tests.atom_cases import ALL, CURVED, LINEAR, bent, total, variable_for

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:cvxpy", "ignore:.*backend")

# gmatmul takes only what cvxpy knows to be positive.
WITH_DC_ARGUMENTS = [name for name in ALL if name != "gmatmul"]


def concrete_subclasses(base):
    for package in (cp.atoms, cp.transforms, cp.constraints):
        for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
            importlib.import_module(module.name)
    found = [base]
    for each in found:
        found += each.__subclasses__()
    return {
        each
        for each in found
        if each.__module__.startswith("cvxpy.") and not inspect.isabstract(each)
    }


def test_every_cvxpy_atom_has_a_rule_or_a_reason():
    atoms = {each for each in concrete_subclasses(cp.Expression) if not issubclass(each, Leaf)}
    assert len(atoms) > 90
    assert atoms - set(RULES) == {logic.LogicExpression, logic._NaryLogicExpression}  # Bases.


def test_every_cvxpy_constraint_has_a_rule():
    missing = concrete_subclasses(cp.Constraint) - set(CONSTRAINTS)
    assert {each.__name__ for each in missing} <= {"Cone", "SvecPSD"}  # A base and an internal.


def test_every_rule_has_a_case():
    used = {kind for name in ALL for kind in ALL[name].function(variable_for(name)).atoms()}
    covered = [RULES[kind] for kind in used]
    others = {
        kind.__name__
        for kind, rule in RULES.items()
        if isinstance(rule, Rule) and rule not in covered and kind.__module__.startswith("cvxpy.")
    }
    tested_elsewhere = {
        "And",
        "Or",
        "Xor",
        "indicator",
        "perspective",
        "PartialProblem",
        "SuppFuncAtom",
    }
    assert others == tested_elsewhere


@pytest.mark.parametrize("name", CURVED | LINEAR)
def test_convex_side_has_cvxpys_value_and_duals(name):
    function, centre = ALL[name]
    x = variable_for(name)
    term = total(function(x))
    term = term if term.is_convex() else -term
    budget = term <= np.real(term.value) + 0.01
    rising = np.sign(gradient(term, x))
    x.value = None
    cost = cp.sum_squares(x - centre - 0.3 * rising) + 0.1 * term
    problem = cp.Problem(cp.Minimize(cost), [budget])
    expected, price, point = problem.solve(solver="CLARABEL"), budget.dual_value, x.value
    x.value = None
    result = dc.solve(problem)
    assert (result.status, result.iterations) == ("optimal", 1)
    assert result.value == pytest.approx(expected, abs=1e-5)
    assert budget.dual_value == pytest.approx(price, abs=2e-3)
    assert x.value == pytest.approx(point, abs=2e-3)


def gradient(scalar, x):
    """By central differences of cvxpy's values."""
    centre, result = x.value, np.zeros(x.shape)
    for entry in np.ndindex(x.shape):
        for side in (1, -1):
            moved = centre.copy()
            moved[entry] += side * 1e-5
            x.value = moved
            result[entry] += side * np.real(scalar.value).item() / 2e-5
    x.value = centre
    return result


def assert_finds_planted_minimum(term, x, constraints=(), **options):
    """Cancel the term's slope at x's value, and add enough curvature to make that a minimum."""
    centre, expected = x.value, np.real(term.value).item()
    tilt = cp.sum(cp.multiply(gradient(term, x), x - centre))
    x.value = centre + 0.03 * np.cos(np.arange(x.size)).reshape(x.shape)
    cost = term - tilt + 30 * cp.sum_squares(x - centre)
    result = dc.solve(cp.Problem(cp.Minimize(cost), list(constraints)), **options)
    assert result.status == "optimal"
    assert result.value == pytest.approx(expected, abs=1e-5)
    assert x.value == pytest.approx(centre, abs=5e-4)


@pytest.mark.parametrize("name", [name for name in ALL if name not in LINEAR])
def test_nonconvex_side_reaches_a_planted_minimum(name):
    for sign in (1, -1):
        x = variable_for(name)
        term = sign * total(ALL[name].function(x))
        if not term.is_convex():
            assert_finds_planted_minimum(term, x)


@pytest.mark.parametrize("name", WITH_DC_ARGUMENTS)
def test_dc_arguments_reach_a_planted_minimum(name):
    for sign in (1, -1):
        x = variable_for(name)
        # The minimum is only local: further off, a negated pole makes the model unbounded.
        near = [cp.sum_squares(x - x.value) <= 0.2**2]
        assert_finds_planted_minimum(sign * total(ALL[name].function(bent(x))), x, near)


@pytest.mark.parametrize("name", ALL)
def test_inspection_and_lowering_hold(name):
    x = variable_for(name)
    for argument in (x, bent(x)) if name in WITH_DC_ARGUMENTS else (x,):
        expression = ALL[name].function(argument)
        testing.check_curvature(expression)
        testing.check_split(expression)
        testing.check_lowering(expression)


@pytest.mark.parametrize("atom", [cp.exp, dc.log_penalty, cp.sqrt, cp.logistic])
def test_atoms_of_constant_entries_have_sound_bounds(atom):
    testing.check_bounds(atom(cp.hstack([cp.Variable(2, value=[1, 2]), 0, 1])))
    testing.check_bounds(atom(cp.diag(cp.Variable(3, value=[1, 2, 3]))))


def test_one_entry_of_a_norm_does_not_take_an_absurd_unit():
    x = cp.Variable(12)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x[:11] - 5)), [cp.norm(x) >= 100])
    assert compile_program(lower_problem(problem)).program.units.max() < 1000
