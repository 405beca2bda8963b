"""Each check passes with the true rule, and fails once the rule is broken."""

import importlib
import importlib.util
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import Phase, given, settings

from dccp_ext import testing
from dccp_ext.inspection import tags
from dccp_ext.kernels import indefinite, scalar, vector
from dccp_ext.kernels.base import Site
from dccp_ext.rules import splits
from dccp_ext.rules.elementwise import SIN
from dccp_ext.rules.table import RULES, smooth_elementwise

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:cvxpy", "ignore:.*backend")


def attribute(owner, name, value):
    return lambda patch: patch.setattr(owner, name, value)


def rule(kind, **changes):
    return lambda patch: patch.setitem(RULES, kind, replace(RULES[kind], **changes))


def sine(**changes):
    return lambda patch: patch.setitem(
        RULES, cp.nlp.sin, smooth_elementwise(replace(SIN, **changes))
    )


def tangent_only(kernel, site, sign):
    return Site.tangent(site, sign)


def ratio_without_its_reciprocal(atom):
    return cp.multiply(*atom.args), []


# The check, an atom, how to break its rule, and what the check must then say.
FAULTS = {
    "a wrong tag": (
        testing.check_curvature,
        cp.nlp.sin,
        attribute(cp.nlp.sin, "is_atom_convex", lambda atom: True),
        "tag CONVEX is wrong",
    ),
    "a weak tag": (
        testing.check_curvature,
        cp.exp,
        attribute(tags, "cvxpy_tag", lambda node: None),
        "where cvxpy's is CONVEX",
    ),
    "halves that do not add up": (
        testing.check_split,
        lambda x: cp.abs(cp.square(x) - 1),
        rule(cp.abs, split=splits.unchanged),
        "g - h differs",
    ),
    "a half that is not convex": (
        testing.check_split,
        cp.nlp.sin,
        sine(lipschitz=0.1),
        "g or h is not convex",
    ),
    "a wrong standard form": (
        testing.check_split,
        lambda x: x / (x + 9),
        rule(type(cp.Variable() / 2), restate=ratio_without_its_reciprocal),
        "standard form differs",
    ),
    "a wrong value": (
        testing.check_lowering,
        cp.logistic,
        rule(cp.logistic, lower=RULES[cp.exp].lower),
        "value differs",
    ),
    "a wrong subgradient": (
        testing.check_lowering,
        cp.exp,
        attribute(scalar.Exp, "slope", lambda kernel, args: 2 * np.exp(args)),
        "no subgradient",
    ),
    "a wrong gradient": (
        testing.check_lowering,
        cp.nlp.sin,
        sine(derivative=np.sin),
        "slope of BoundedElementwise is wrong",
    ),
    "an unsafe product": (
        testing.check_bounds,
        lambda x: cp.multiply(x, cp.exp(x)),
        attribute(indefinite.Product, "bound", tangent_only),
        "unsafe",
    ),
    "a small Lipschitz constant": (testing.check_bounds, cp.nlp.sin, sine(lipschitz=0.1), "unsafe"),
    "a loose bound": (
        testing.check_bounds,
        cp.max,
        attribute(
            vector.Max,
            "epigraph",
            lambda kernel, site, args, level: site.builder.nonneg(level[:, None] - args - 0.1),
        ),
        "not exact",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_broken_rule_is_found(fault, monkeypatch):
    check, atom, break_rule, message = FAULTS[fault]
    check(atom(cp.Variable(3)))
    break_rule(monkeypatch)
    with pytest.raises(AssertionError, match=message):
        check(atom(cp.Variable(3)))

    @settings(phases=[Phase.generate], report_multiple_bugs=False)
    @given(testing.expressions(atom, depth=1))
    def search(expr):
        check(expr)

    with pytest.raises(AssertionError, match=message):
        search()


def test_a_slope_that_is_wrong_only_at_a_kink_is_found(monkeypatch):
    def slope(kernel, args):
        return 1.0 * (args >= args.max(axis=1, keepdims=True) - 1e-6)

    monkeypatch.setattr(vector.Max, "slope", slope)
    testing.check_lowering(cp.max(cp.Variable(2, value=[1, 0])))
    with pytest.raises(AssertionError, match="no subgradient"):
        testing.check_lowering(cp.max(cp.Variable(2, value=[1, 1])))


def test_checks_leave_the_variables_as_they_were():
    x, y = cp.Variable(value=2.0), cp.Variable()
    for check in (testing.check_split, testing.check_lowering, testing.check_bounds):
        check(cp.exp(x * y))
        assert (x.value, y.value) == (2.0, None)


def test_a_check_with_no_point_to_look_at_does_not_pass():
    with pytest.raises(ValueError, match="No point in the domain"):
        testing.check_lowering(cp.log(-cp.exp(cp.Variable())))


def test_without_hypothesis_the_import_names_the_extra(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"\[testing\] extra"):
        importlib.reload(testing)
