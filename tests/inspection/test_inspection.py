"""`curvature`, `is_dc`, `split`, `standard_form`, `explain` and `register_rule`."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import partial_optimize

import dccp_ext as dc
from dccp_ext import testing
from dccp_ext.rules.table import RULES, Refusal
from tests import atom_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:cvxpy")

MIXED = np.array([[1.0, -2], [-2, 0.5]])


@pytest.fixture
def x():
    return cp.Variable(2, name="x")


@pytest.fixture
def y():
    return cp.Variable(2, name="y")


def test_tags(x, y):
    tags = {
        "CONSTANT": [3.0, cp.floor(cp.Parameter()), np.ones(2)],
        "AFFINE": [x, cp.Parameter() * x],
        "CONVEX": [cp.norm(x)],
        "CONCAVE": [cp.log(x)],
        "DC": [x @ y, x / y, cp.sqrt(cp.sum_squares(x)), cp.Parameter() * cp.abs(x), dc.scad(x)],
        "UNKNOWN": [cp.floor(x), cp.exp(cp.sign(x)) + x, indicator([cp.norm(x) >= 1])],
    }
    for tag, expressions in tags.items():
        assert {dc.curvature(each) for each in expressions} == {dc.Curvature[tag]}


@pytest.mark.parametrize(
    ("function", "thing"),
    [
        (dc.curvature, cp.Variable() >= 0),
        (dc.split, cp.Minimize(0)),
        (dc.is_dc, "x"),
        (dc.is_dc, None),
        (dc.explain, [cp.Variable() >= 0]),
        (dc.standard_form, cp.Variable()),
    ],
)
def test_the_wrong_kind_of_thing_is_a_type_error(function, thing):
    with pytest.raises(TypeError, match=f"{function.__name__} takes"):
        function(thing)


def nonconvex_partial_problem(x):
    inner = cp.Variable(2)
    return partial_optimize(cp.Problem(cp.Minimize(x @ inner), [cp.abs(inner) <= 1]), [inner])


REFUSED = {
    "floor": cp.floor,
    "ceil": cp.ceil,
    "sign": cp.sign,
    "length": cp.length,
    "eye_minus_inv": lambda x: cp.eye_minus_inv(cp.diag(x)),
    "pf_eigenvalue": lambda x: cp.pf_eigenvalue(cp.diag(x)),
    "gen_lambda_max": lambda x: cp.gen_lambda_max(cp.diag(x), np.eye(2)),
    "indicator": lambda x: indicator([cp.norm(x) == 1]),
    "perspective": lambda x: cp.perspective(x[0] * x[1], cp.Variable(nonneg=True)),
    "partial_optimize": nonconvex_partial_problem,
    "quad_form": lambda x: QuadForm(x, cp.Variable((2, 2), symmetric=True)),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_atom_its_constraint_and_a_way_out(name, x):
    problem = cp.Problem(cp.Minimize(0), [x >= 0, cp.sum(cp.exp(REFUSED[name](x))) <= 1])
    assert not dc.is_dc(problem) and not dc.is_dc(problem.constraints[1])
    assert dc.is_dc(problem.objective) and dc.is_dc(problem.constraints[0])
    verdict = dc.explain(problem).splitlines()[-1]
    assert verdict.startswith(name) and "in constraint 1" in verdict and "Instead, " in verdict
    for refusing in (dc.solve, dc.standard_form):
        with pytest.raises(dc.DCError) as refusal:
            refusing(problem)
        assert str(refusal.value) == verdict
    with pytest.raises(dc.DCError, match="Instead"):
        dc.split(problem.constraints[1].expr)


def test_every_refusal_in_the_table_is_tried():
    refused = {kind.__name__ for kind, rule in RULES.items() if isinstance(rule, Refusal)}
    assert refused - set(REFUSED) == {"SymbolicQuadForm"}


def test_an_unknown_kind_of_constraint_is_refused(x):
    class Special(cp.constraints.NonNeg):
        pass

    problem = cp.Problem(cp.Minimize(0), [Special(x)])
    assert not dc.is_dc(problem)
    with pytest.raises(dc.DCError, match="kind of constraint"):
        dc.solve(problem)


SPLITTABLE = {
    "sum": lambda x, y: cp.exp(x) - cp.abs(y) + cp.sqrt(cp.sum(x) + 9) + y,
    "signed map": lambda x, y: MIXED @ (cp.square(x) - cp.exp(y)) / np.array([2, -3]),
    "sparse signed map": lambda x, y: sp.csr_array(MIXED) @ cp.square(x),
    "stack": lambda x, y: cp.vstack([cp.square(x), -cp.abs(y), x]).T,
    "product": lambda x, y: cp.multiply(x + 1, y),
    "dot": lambda x, y: x @ y,
    "outer": lambda x, y: cp.outer(x, y),
    "indefinite form": lambda x, y: cp.quad_form(x - y, MIXED),
    "max": lambda x, y: cp.max(cp.outer(x, cp.hstack([y, 1])), axis=1),
    "minimum": lambda x, y: cp.minimum(cp.square(x), x @ y, -cp.abs(y)),
    "abs": lambda x, y: cp.abs(cp.norm(x) - cp.norm(y)),
    "norms": lambda x, y: cp.norm1(cp.outer(x, y) - 1) - cp.norm_inf(cp.square(x) - 1),
    "complex product": lambda x, y: cp.real(cp.vdot(x + 1j * y, MIXED @ y - 1j * x)),
    "penalty": lambda x, y: dc.scad(x) + dc.mcp(y) + dc.capped_l1(x),
    "sinh": lambda x, y: cp.nlp.sinh(x),
}


@pytest.mark.parametrize("name", SPLITTABLE)
def test_cvxpy_can_solve_with_both_halves(name, x, y):
    expression = SPLITTABLE[name](x, y)
    g, h = dc.split(expression)
    testing.check_split(expression)
    fixed = [x == [0.3, -1.2], y == [2, 0.7]]
    problem = cp.Problem(cp.Minimize(cp.sum(g) + cp.sum(h)), fixed)
    problem.solve(solver="CLARABEL")
    assert problem.solution.opt_val == pytest.approx(np.sum(2 * h.value + expression.value))


def test_convex_concave_and_affine_expressions_split_trivially(x):
    square, root = cp.square(x), cp.sqrt(x)
    assert dc.split(x)[0] is x and dc.split(square)[0] is square
    assert dc.split(square)[1].is_zero() and dc.split(root)[0].is_zero()
    assert dc.split(-square)[1] is square


def test_lambda_max_splits_by_dolgopoliks_theorem(x):
    matrix = cp.bmat([[cp.exp(x[0]), -cp.abs(x[1])], [-cp.abs(x[1]), x[0] - cp.square(x[1])]])
    g, h = dc.split(cp.lambda_max(matrix))
    x.value = np.array([1.0, -2])
    assert h.value == pytest.approx(np.e + 2 + 2 + (4 - 1))
    assert g.value - h.value == pytest.approx(np.linalg.eigvalsh(matrix.value)[-1])
    testing.check_split(cp.lambda_max(matrix))
    with pytest.raises(cp.DCPError, match='method="dc"'):
        cp.Problem(cp.Minimize(g)).solve()
    problem = cp.Problem(cp.Minimize(g - h), [x >= 0])
    assert problem.solve(method="dc") == pytest.approx(1, abs=1e-5)


def test_parameters_need_no_value_and_stay_live(x, y):
    weights, form = cp.Parameter((2, 2)), cp.Parameter((2, 2), symmetric=True)
    lam, exponent = cp.Parameter(), cp.Parameter()
    expression = weights @ cp.square(x) + cp.quad_form(y, form) + dc.scad(x, lam) + x**exponent
    assert dc.curvature(expression) == "DC" and dc.explain(expression).endswith("Accepted.")
    g, h = dc.split(expression)
    x.value, y.value = np.array([1.0, 2]), np.array([-1.0, 3])
    for sign, lam.value, exponent.value in ((1, 0.5, 0.5), (-1, 2.0, 3.0)):
        weights.value = form.value = sign * MIXED
        assert g.value - h.value == pytest.approx(expression.value)
        testing.check_split(expression)


def test_no_split_names_the_smallest_part_and_the_way_out(x, y):
    with pytest.raises(dc.DCError, match=r"No split of exp\(x @ y\) .*standard_form"):
        dc.split(cp.abs(cp.exp(x @ y) - 1))
    with pytest.raises(dc.DCError, match=r"cp\.real and cp\.imag"):
        dc.split(x @ (1j * y))
    unknown = dc.smooth(np.sum, np.ones_like, x)
    for call in (
        lambda: dc.split(unknown),
        lambda: dc.standard_form(cp.Problem(cp.Minimize(unknown))),
    ):
        with pytest.raises(dc.DCError, match="Give it a Lipschitz constant"):
            call()


def test_standard_form_adds_only_what_is_needed(x, y):
    x.value, y.value = np.array([1.0, 2]), np.array([3.0, -1])
    inner, kept = x @ y, cp.norm(x) >= cp.abs(x @ y)
    problem = cp.Problem(cp.Minimize(cp.exp(inner)), [kept, cp.square(inner) <= 4])
    standard = dc.standard_form(problem)
    assert standard.constraints[0] is kept and len(standard.constraints) == 3
    (added,) = (each for each in standard.variables() if each is not x and each is not y)
    assert added.value == pytest.approx(1)


def test_standard_form_of_cones(x):
    z = cp.Variable((2, 2), complex=True)
    constraints = [z.H @ z >> np.eye(2), cp.SOC(cp.exp(x[0] * x[1]), cp.hstack([np.e])), x >= 0.1]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(z) + cp.sum(x)), constraints)
    standard = dc.standard_form(problem)
    assert all(dc.split(arg)[0].is_convex() for each in standard.constraints for arg in each.args)
    assert dc.solve(standard).value == pytest.approx(2 + 2, abs=1e-4)


def test_explain_says_what_is_kept_and_what_is_linearised(x, y):
    constraints = [x <= 1, cp.norm(x) >= cp.abs(y[0]), cp.norm(y) == 1]
    problem = cp.Problem(cp.Maximize(cp.log(x @ y)), constraints)
    assert dc.explain(problem).splitlines() == [
        "objective: maximize log(x @ y)  [DC]",
        "  log(x @ y)  [DC: outer atom kept]",
        "    x @ y  [DC: product, bounded by squares]",
        "      x  [AFFINE]",
        "      y  [AFFINE]",
        "constraint 0: x <= 1.0  [convex, kept]",
        "constraint 1: abs(y[0]) <= pnorm(x, 2)  [DC]",
        "  abs(y[0])  [CONVEX: kept]",
        "  pnorm(x, 2)  [CONVEX: linearised]",
        "constraint 2: pnorm(y, 2) == 1.0  [DC]",
        "  pnorm(y, 2)  [CONVEX: kept from above, linearised from below]",
        "  1.0  [CONSTANT]",
        "Accepted.",
    ]


def test_explain_points_out_hidden_domains(x):
    assert "confines its base to x >= 0" in dc.explain(x**3)
    assert "one side of zero" in dc.explain(1 / x)
    assert "confines its argument to x >= 0" in dc.explain(cp.xexp(x))
    positive = cp.Variable(nonneg=True)
    assert "Note" not in dc.explain(positive**3 + 1 / positive + x**4 + cp.sqrt(x))


def test_explain_finds_the_fault_in_a_large_model(x):
    constraints = [cp.norm(x - k) >= 1 for k in range(300)]
    constraints[250] = cp.ceil(x) <= 1
    text = dc.explain(cp.Problem(cp.Minimize(0), constraints))
    assert "constraint 250: ceil(x) <= 1.0  [refused]" in text and "288 more constraints" in text


@pytest.fixture
def softsign():
    class softsign(cp.nlp.tanh):
        def numeric(self, values):
            return values[0] / np.hypot(1, values[0])

    yield softsign
    RULES.pop(softsign, None)


SOFTSIGN_RULES = {
    "expansion": {"expansion": lambda atom: atom.args[0] / cp.sqrt(1 + cp.square(atom.args[0]))},
    "smooth": {"value": lambda t: t / np.hypot(1, t), "slope": lambda t: np.hypot(1, t) ** -3},
}
SOFTSIGN_RULES["lipschitz"] = SOFTSIGN_RULES["smooth"] | {"lipschitz": 0.86}


@pytest.mark.parametrize("rule", SOFTSIGN_RULES)
def test_a_registered_atom_is_solved_and_inspected(rule, softsign, x):
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [softsign(x) >= [0.6, -0.8]])
    with pytest.raises(dc.DCError, match="register_rule"):
        dc.solve(problem)
    dc.register_rule(softsign, **SOFTSIGN_RULES[rule])
    assert dc.curvature(softsign(x)) == "DC"
    assert problem.solve(method="dc") == pytest.approx(3 / 4 - 4 / 3, abs=1e-4)
    for check in (testing.check_split, testing.check_lowering, testing.check_bounds):
        check(softsign(cp.square(x) - 1))


def test_bad_registrations_are_refused(softsign, x):
    with pytest.raises(TypeError, match="subclass of cvxpy's Atom"):
        dc.register_rule(cp.sqrt, expansion=abs)
    with pytest.raises(ValueError, match="has a rule already"):
        dc.register_rule(cp.exp, expansion=abs)
    for keywords in ({}, {"value": np.sin}, {"expansion": abs, "lipschitz": 1}):
        with pytest.raises(TypeError, match="needs either"):
            dc.register_rule(softsign, **keywords)
    dc.register_rule(softsign, expansion=lambda atom: cp.sum(atom.args[0]))
    with pytest.raises(ValueError, match=r"of shape \(2,\)"):
        dc.is_dc(softsign(x))
    dc.register_rule(softsign, expansion=lambda atom: -softsign(-atom.args[0]))
    with pytest.raises(ValueError, match="uses softsign"):
        dc.is_dc(softsign(x))
    dc.register_rule(softsign, expansion=lambda atom: cp.floor(atom.args[0]))
    assert not dc.is_dc(softsign(x))


def test_the_manuals_table_of_atoms_is_current():
    page = atom_table.PAGE.read_text()
    assert page == atom_table.updated(page), "Run: python -m tests.atom_table"
